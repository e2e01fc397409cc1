"""The command line: the only place that knows Hydra."""

import errno
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from lspnet import __version__
from lspnet.errors import UsageError, UsageWarning, unknown

from .process import tune_process

COMMANDS = {
    "inspect": ("data.path=PATH", "show channels, rate, events and the command that trains"),
    "train": ("[-m] [KEY=VALUE ...]", "evaluate a pipeline, fit it on all trials and save it"),
    "tfr": ("data.path=PATH [baseline=[A,B]]", "draw and test the time-frequency power of classes"),
    "decode": ("data.path=PATH [kind=KIND]", "find when and at which frequency classes differ"),
    "predict": (
        "checkpoint=FILE data.path=PATH output=FILE.csv",
        "apply a model to new recordings",
    ),
    "score": ("checkpoint=FILE data.path=PATH", "test a saved model on other labelled recordings"),
    "detect": ("checkpoint=FILE data.path=PATH output=FILE.tsv", "find seizures or sleep stages"),
    "live": ("checkpoint=FILE stream=NAME", "decide on a Lab Streaming Layer stream"),
    "replay": ("data.path=FILE stream=NAME", "play a recording as such a stream"),
    "calibrate": ("checkpoint=FILE data.path=PATH output=FILE.pt", "adapt a model to a new person"),
    "transform": ("data.path=PATH output=FILE", "write time-frequency images or features"),
    "compare": ("DIR [--baseline KEY=VALUE]", "rank the runs under a folder, across data sets"),
    "tune": (
        "[-m] [KEY=VALUE ...]",
        "search hyperparameters, and test the winner on unseen trials",
    ),
    "study": ("name=NAME", "repeat a paper's experiment"),
    "export": ("checkpoint=FILE output=FILE.pt2", "save a model for torch.export, or as .onnx"),
    "doctor": ("", "show versions and devices, and check that they compute right"),
}


def _usage() -> str:
    lines = [f"  lspnet {name} {args}\n      {does}" for name, (args, does) in COMMANDS.items()]
    return "\n".join(
        [
            "Predict classes and numbers from EEG, by time-frequency features.\n",
            *lines,
            "\nlspnet COMMAND --help lists its options.",
        ]
    )


def describe(error: UsageError | OSError) -> str:
    if isinstance(error, UsageError):
        return str(error)
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return f"The disk is full ({error}). Free some space; finished work is kept."
    if error.errno == errno.EPIPE:
        return "The program that read the output has ended. Finished work is kept."
    return f"{error}. Check the path and its permissions."


@contextmanager
def _warnings_as_lines() -> Iterator[None]:
    """Print lspnet's own warnings without Python's file names and line numbers."""
    from .terminal import warn

    with warnings.catch_warnings(action="always", category=UsageWarning):
        show_others = warnings.showwarning

        def show(message: Any, category: Any, *place: Any, **where: Any) -> None:
            if category is UsageWarning:
                warn(str(message))
            else:
                show_others(message, category, *place, **where)

        warnings.showwarning = show  # type: ignore[assignment]
        yield


def main(argv: Sequence[str] | None = None) -> None:
    if argv is None:
        tune_process()
    command, *arguments = list(sys.argv[1:] if argv is None else argv) or ["--help"]
    try:
        if command in ("--help", "-h", "help"):
            print(_usage())
        elif command == "--version":
            print(__version__)
        elif command in COMMANDS:
            with _warnings_as_lines():
                import_module(f"lspnet.cli.{command}").main(arguments)
        else:
            raise unknown("command", command, COMMANDS)
    except (UsageError, OSError) as error:
        print(f"Error: {describe(error)}", file=sys.stderr)
        sys.exit(2 if isinstance(error, UsageError) else 1)
    except KeyboardInterrupt:
        print("Interrupted. Finished work is kept.", file=sys.stderr)
        sys.exit(130)
