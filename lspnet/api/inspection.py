"""Finds what recordings hold, and the options under which they could be trained on."""

from typing import Any, NamedTuple

from lspnet.data.config import DataConfig
from lspnet.data.loading import known_set
from lspnet.data.readers.files import FileSet
from lspnet.data.survey import Overview, suggest_options, survey
from lspnet.data.trials import Trials
from lspnet.errors import UsageError
from lspnet.evaluation.splits import EvaluationConfig, make_splits

_MAX_LEFT_OUT = 10  # with more subjects, a fit for each takes long and tells little more


class Inspection(NamedTuple):
    overviews: list[Overview]
    problems: list[str]  # of the files that could not be read
    suggested: dict[str, Any]  # config keys that are still missing


def inspect_files(config: DataConfig) -> Inspection:
    files = FileSet(config)
    overviews, problems = survey(files)
    if problems:
        return Inspection(overviews, problems, {})
    if (name := known_set(files, config)) == "files":
        options = suggest_options(overviews, config)
        return Inspection(overviews, [], {f"data.{key}": value for key, value in options.items()})
    classes = {"data.classes": "A-E"} if name == "bonn" and not config.classes else {}
    return Inspection(overviews, [], {"data": name, **classes})


def suggest_evaluation(trials: Trials) -> list[str]:
    """Return the options for a test that these trials allow, beyond the preset's five folds."""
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
