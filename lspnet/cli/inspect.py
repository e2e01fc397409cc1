"""`lspnet inspect`: what the recordings hold, and the command that would train on them."""

import shlex
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from lspnet.errors import UsageError, listing

from .config import compose, normalise, override, read_command
from .terminal import say, show_pairs, warn

if TYPE_CHECKING:
    from lspnet.data.trials import Trials

_MAX_LISTED = 30
_MAX_LEFT_OUT = 10  # with more subjects, a fit for each takes long and tells little more


def _evaluation(trials: "Trials") -> list[str]:
    """The options for a test that these trials allow, beyond the preset's five folds."""
    from lspnet.evaluation.splits import EvaluationConfig, make_splits

    n_subjects = 0 if "" in trials.subjects else len(set(trials.subjects))
    if n_subjects > 2:
        folds = 5 if n_subjects > _MAX_LEFT_OUT else None
        make_splits(trials, EvaluationConfig("cross_subject", folds=folds), 0)
        return ["evaluation=cross_subject", *([f"evaluation.folds={folds}"] if folds else [])]
    try:
        make_splits(trials, EvaluationConfig("kfold"), 0)
    except UsageError:
        make_splits(trials, EvaluationConfig("holdout"), 0)
        return ["evaluation=holdout"]
    return []


def main(arguments: Sequence[str]) -> None:
    if len(arguments) == 1 and "=" not in arguments[0] and not arguments[0].startswith("-"):
        arguments = [f"data.path={arguments[0]}"]
    options, _ = read_command("inspect", arguments)

    from lspnet.data.config import DataConfig
    from lspnet.data.loading import known_set, load_trials
    from lspnet.data.readers.files import FileSet
    from lspnet.data.survey import suggest_options, survey
    from lspnet.data.trials import summary_rows
    from lspnet.options import configure

    config = configure(DataConfig, options["data"], "data")
    suggested: dict[str, Any] = {}
    if config.name == "files":
        files = FileSet(config)
        overviews, problems = survey(files)
        for overview in overviews[:_MAX_LISTED]:
            say(f"{overview.name}: {overview.describe()}")
        if len(overviews) > _MAX_LISTED:
            say(f"and {len(overviews) - _MAX_LISTED} more files")
        if problems:
            raise UsageError("\n".join(problems[:_MAX_LISTED]))
        events = sum((overview.events for overview in overviews[1:]), overviews[0].events)
        show_pairs(
            [
                ["EEG", listing(overviews[0].eeg_channels, 70)],
                ["Other", listing(overviews[0].other_channels)],
                ["Events", listing((f"{name} ({n})" for name, n in events.most_common()), 40)],
            ]
        )
        name = known_set(files, config)
        if name == "files":
            suggested = {f"data.{k}": v for k, v in suggest_options(overviews, config).items()}
        else:
            suggested = {
                "data": name,
                **({"data.classes": "A-E"} if name == "bonn" and not config.classes else {}),
            }

    # The suggestion is tried, so that the command that is printed also runs.
    words = [*arguments, *(override(key, value) for key, value in suggested.items())]
    try:
        trials = load_trials(
            configure(DataConfig, compose("inspect", normalise(words))["data"], "data")
        )
        words += ["experiment=auto", *_evaluation(trials)]
    except UsageError as error:
        if config.name != "files":
            raise
        say(f"\nNot ready to train on: {error}")
        return
    say("\nAs trials:")
    show_pairs(summary_rows(trials.summary()))
    for warning in trials.warnings:
        warn(warning)
    say(f"\nTo train on them:\n{shlex.join(['lspnet', 'train', *words])}")
