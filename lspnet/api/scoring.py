"""`score`: a saved model on other labelled trials, with no training."""

import copy
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from lspnet.data import trials as stored
from lspnet.data.entry import model_input
from lspnet.errors import UsageError, listing, recorded_warnings
from lspnet.evaluation.config import EvaluationConfig
from lspnet.evaluation.courses import Courses, check_along
from lspnet.evaluation.grouped import GroupedTrials
from lspnet.evaluation.judging import judge
from lspnet.evaluation.origin import Origin
from lspnet.evaluation.predictions import Predictions
from lspnet.evaluation.reliance import swap_parts
from lspnet.evaluation.units import with_units
from lspnet.options import configure
from lspnet.pipeline import Pipeline
from lspnet.presets import Choice, as_options
from lspnet.progress import progress_bar
from lspnet.runs.fingerprint import fingerprint
from lspnet.runs.folder import FORMAT_VERSION
from lspnet.runs.outcome import Outcome, record_of
from lspnet.runs.threads import limited_threads
from lspnet.storage import as_plain

from .models import fitted_model
from .result import Result
from .trials import Trials, read_trials

_OPTIONS = ("positive", "prevalence", "unit", "pause")
_UNKNOWN = "This model does not list all the trials that it was trained on, so lspnet cannot tell."


@recorded_warnings()
def score(
    model: Pipeline | Result | str | Path,
    trials: Trials,
    *,
    evaluation: Choice = None,
    threads: int | None = None,
    progress: bool = True,
) -> Result:
    """Test a fitted model on other labelled trials, and give the verdict. Nothing is trained.

    Classes and channels are matched by name, and the trials are prepared like the training data.
    Trials of a class that the model does not know are named and left out. If the model was
    trained on any of the others, there is no claim.

    Parameters
    ----------
    model : lspnet.pipeline.Pipeline or Result or str or Path
        Or a fitted `TimeFrequencyClassifier` or `TimeFrequencyRegressor`.
    trials : Trials
    evaluation : dict, optional
        Of its options, ``positive``, ``prevalence``, ``unit`` and ``pause`` apply.
    threads : int, optional
        How many CPU threads to use.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    Result

    Examples
    --------
    >>> scored = lspnet.score(model, trials, progress=False)
    >>> scored.metrics["better_than_chance"], scored.metrics["cautions"][-1]["kind"]
    (False, 'trained_on_test')
    """
    model = fitted_model(model)
    if not isinstance(trials, stored.Trials):
        raise UsageError("score takes Trials. Make them with lspnet.read_trials or from_epochs.")
    native, noted = _with_classes_of(model, trials)
    config = _config(model, native, as_options("evaluation", evaluation))
    with limited_threads(threads), progress_bar(progress) as update:
        update("Predicting", 0, 2)
        x = model_input(native, model.spec)
        matched = with_units(replace(native, x=x, spec=model.spec), config)
        predictions = _predictions(model, matched)
        update("Judging", 1, 2)
        origin = Origin(model.seen, None if model.seen.is_complete else _UNKNOWN)
        metrics, contrast = judge(
            matched, predictions, config, model, origin, recorded=native, noted=noted
        )
    code = fingerprint(
        [dict(model.state_dict()), model.users_model and repr(model.users_model)], []
    )
    options = {**model.config, "evaluation": vars(config), "score": {"model": code}}
    metrics |= record_of(native, predictions.splits, model, "lspnet.score(model, trials)", options)
    metrics = as_plain({"format_version": FORMAT_VERSION, **metrics, "is_scored": True})
    if model.amplitude.device.type != "cpu":  # where the figures are drawn
        model = copy.deepcopy(model).cpu()
    table, splits = predictions.table(matched), predictions.splits
    return Result(Outcome(metrics, table, model, matched, splits, [], contrast, {}, None))


def _with_classes_of(
    model: Pipeline, trials: stored.Trials
) -> tuple[stored.Trials, dict[str, str]]:
    if bool(model.class_names) == bool(trials.target_name):
        raise UsageError(
            f"The model gives {model.target.describe_outputs()}, and these trials have "
            f"{trials.target.describe_outputs()}. Read them with the same data.target."
        )
    if not model.class_names:
        return trials, {}
    places = {name.casefold(): k for k, name in enumerate(model.class_names)}
    places |= {name: k for k, name in enumerate(model.class_names)}
    known = [places.get(name, places.get(name.casefold(), -1)) for name in trials.class_names]
    y, others = np.array(known)[trials.y], listing(np.array(trials.class_names)[np.less(known, 0)])
    text = f"The model knows the classes {listing(model.class_names)}, and not {others}."
    if (y < 0).all():
        raise UsageError(f"{text} Give them the model's names with data.events.")
    kept = replace(trials, y=y, class_names=model.class_names).select(np.flatnonzero(y >= 0))
    text += f" Those {(y < 0).sum()} trials were left out."
    noted = {"unknown_class": text} if (y < 0).any() else {}
    if absent := [name for k, name in enumerate(model.class_names) if k not in known]:
        noted["absent_class"] = (
            f"No trial is of the class {listing(absent)}, so the scores are those of the other "
            "classes alone."
        )
    return kept, noted


def _config(model: Pipeline, trials: stored.Trials, given: dict[str, Any]) -> EvaluationConfig:
    for option in given.keys() - _OPTIONS:
        named = f"evaluation={given[option]}" if option == "name" else f"evaluation.{option}"
        raise UsageError(f"{named} needs training, and score trains nothing. Leave it out.")
    along, has_people = model.along, len(set(trials.subjects)) > 1 and "" not in trials.subjects
    options = {
        "name": "cross_subject" if has_people else "holdout",
        "event": along.detector and along.detector.event,
        "has_context": bool(along.context.seconds),
        "positive": along.operating and along.operating.positive,
    }
    config = configure(EvaluationConfig, options | given, "evaluation")
    if along.operating and along.operating.threshold and config.positive != options["positive"]:
        raise UsageError(f"The model's threshold is for {options['positive']}. Leave out positive.")
    config.check_classes(trials)
    check_along(trials, config, along.context.direction)
    return config


def _predictions(model: Pipeline, trials: GroupedTrials) -> Predictions:
    answer, along = model.answer_with_warnings(trials.x), model.along
    found = Predictions.of_all(bare := answer.outputs)
    has_context = bool(along.context.seconds)
    outputs = Courses(trials).with_context(along.context, found.rows, bare) if has_context else bare
    return replace(
        found,
        outputs=[outputs],
        without_context=[bare] if has_context else None,
        along=[along] * (along != type(along)()),
        swaps=swap_parts(model, trials, found.splits, 1, bare) if np.ptp(trials.y) else [],
        is_balanced=bool(model.model.class_weight),
        repairs=[np.argwhere(answer.is_bad)] if model.guard.repairs else None,
    )


def read_for(model: Pipeline, options: dict[str, Any]) -> Trials:
    """Read with the model's filters and number, and with its times unless others are given."""
    spec, given = model.spec, {key: value for key, value in options.items() if value}
    usual = {**asdict(spec.cleaning), "target": getattr(model.target, "name", None)}
    if given.get("events") and not given.keys() & {"tmin", "tmax", "window"}:
        usual |= {"tmin": spec.tmin, "tmax": spec.tmin + spec.n_times / spec.sfreq}
    return read_trials(**options | {key: value for key, value in usual.items() if key not in given})
