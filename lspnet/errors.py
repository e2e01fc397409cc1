"""Errors that are the user's to fix, and helpers that word them."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from importlib import import_module
from types import ModuleType

LABEL_IS_PERSONAL = (
    "Each person has one class here, so calibration would take away the very thing that is to be "
    "predicted, or give the answer away. Use the model as it is."
)


class UsageError(ValueError):
    """Reports bad input. The message names the cause and the fix.

    Commands show it without a traceback. It is a ``ValueError``.

    Examples
    --------
    >>> try:
    ...     lspnet.read_trials("missing.edf")
    ... except lspnet.UsageError as error:
    ...     print(str(error).partition(" (")[0])
    missing.edf does not exist
    """


class UsageWarning(UserWarning):
    """Something doubtful about the data or the options. Commands print it as one line."""


_records: ContextVar[tuple[list[str], ...]] = ContextVar("warnings", default=())


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """Collect what lspnet warns of, for a result to keep. The warnings are still shown."""
    texts: list[str] = []
    token = _records.set((*_records.get(), texts))
    try:
        yield texts
    finally:
        _records.reset(token)


def warnings_so_far() -> list[str]:
    """Return those of the innermost `recorded_warnings`."""
    return list(records[-1]) if (records := _records.get()) else []


def note_warnings(texts: Iterable[str]) -> None:
    """Add warnings that were shown elsewhere to those that are being collected."""
    for text in texts:
        for record in _records.get():
            record += [text] * (text not in record)


def warn(text: str) -> None:
    note_warnings([text])
    warnings.warn(text, UsageWarning, stacklevel=3)


def listing(names: Iterable[object], limit: int = 20) -> str:
    items = [str(name) for name in names]
    rest = f" and {len(items) - limit} more" if len(items) > limit else ""
    return (", ".join(items[:limit]) + rest) or "none"


def unknown(what: str, name: object, known: Iterable[object]) -> UsageError:
    choices = [str(choice) for choice in known]
    close = get_close_matches(str(name), choices, n=1)
    hint = f" Did you mean {close[0]}?" if close else ""
    return UsageError(f"Unknown {what} '{name}'.{hint} Choose from: {listing(choices, 70)}.")


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError as error:
        raise UsageError(
            f"This needs {module}, which did not import ({error}). "
            f"Install lspnet with its '{extra}' extra: pip install '.[{extra}]' in a checkout."
        ) from error


def import_torchaudio() -> ModuleType:
    try:
        return import_module("torchaudio")
    except (ImportError, OSError, RuntimeError) as error:
        raise UsageError(
            f"Filtering, resampling and masking need torchaudio, which did not import ({error}). "
            "Its build must match torch's: a CUDA torchaudio fails beside a CPU-only torch. "
            "Reinstall both from one index: pip install --force-reinstall torch torchaudio"
        ) from error
