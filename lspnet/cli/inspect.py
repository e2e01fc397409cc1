"""`lspnet inspect`: what the recordings hold, and the command that would train on them."""

from collections.abc import Sequence
from typing import Any

from lspnet.errors import UsageError, listing

from .config import compose, normalise, override, read_command
from .terminal import command_line, say, show_pairs, warn

_MAX_LISTED = 30


def main(arguments: Sequence[str]) -> None:
    if len(arguments) == 1 and "=" not in arguments[0] and not arguments[0].startswith("-"):
        arguments = [f"data.path={arguments[0]}"]
    options, _ = read_command("inspect", arguments)

    from lspnet.api.inspection import inspect_files, suggest_evaluation
    from lspnet.data.config import DataConfig
    from lspnet.data.loading import load_trials
    from lspnet.data.looks import strong_mains
    from lspnet.data.trials import summary_rows
    from lspnet.options import configure

    config = configure(DataConfig, options["data"], "data")
    suggested: dict[str, Any] = {}
    if config.name == "files" and not isinstance(config.path, list):
        overviews, problems, suggested = inspect_files(config)
        for overview in overviews[:_MAX_LISTED]:
            say(f"{overview.name}: {overview.describe()}")
        if len(overviews) > _MAX_LISTED:
            say(f"and {len(overviews) - _MAX_LISTED} more files")
        if problems:
            raise UsageError("\n".join(problems[:_MAX_LISTED]))
        events = sum((overview.events for overview in overviews[1:]), overviews[0].events)
        targets = dict.fromkeys(name for overview in overviews for name in overview.targets)
        show_pairs(
            [
                ["EEG", listing(overviews[0].eeg_channels, 70)],
                ["Other", listing(overviews[0].other_channels)],
                ["Events", listing((f"{name} ({n})" for name, n in events.most_common()), 40)],
                *([["Targets", f"{listing(targets)} (for data.target)"]] if targets else []),
            ]
        )

    # The suggestion is tried, so that the command that is printed also runs.
    words = [*arguments, *(override(key, value) for key, value in suggested.items())]
    try:
        trials = load_trials(
            configure(DataConfig, compose("inspect", normalise(words))["data"], "data")
        )
        words += ["experiment=auto", *suggest_evaluation(trials)]
    except UsageError as error:
        if config.name != "files":
            raise
        say(f"\nNot ready to train on: {error}")
        return
    say("\nAs trials:")
    show_pairs(summary_rows(trials.summary()))
    for warning in trials.warnings:
        warn(warning)
    if found := strong_mains(trials.x, trials.spec.sfreq):
        warn(
            f"The mains at {found[0]:g} Hz is {found[1]:.3g} times as strong as the rest of the "
            f"signal. Filter it out before the trials are cut, with data.notch={found[0]:g}."
        )
    say(f"\nTo train on them:\n{command_line(['lspnet', 'train', *words])}")
