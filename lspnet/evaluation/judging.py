"""From trials and predictions to the entries of metrics.json. Nothing here fits a model."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lspnet.along.sleep import are_sleep_stages
from lspnet.data.trials import Trials
from lspnet.errors import UsageError, warn
from lspnet.pipeline.steps import Steps
from lspnet.targets.class_curves import two_class_curves

from .added_value import added_value
from .along import score_events, score_nights
from .cautions import CONSTANT, Study, find_cautions
from .config import ALL_TRIALS, EvaluationConfig
from .contrast import Contrast, find_contrast
from .courses import Courses
from .diagnosis import diagnose
from .grouped import GroupedTrials
from .metrics import is_better_than_chance, scores_by_person, summarise, tested_rows, verdict_of
from .origin import Origin
from .predictions import Predictions
from .reliance import summarise_swaps
from .repairs import summarise_repairs
from .sizes import counted
from .units import with_units


class Judgement(NamedTuple):
    metrics: dict[str, Any]
    contrast: Contrast | None  # the images behind the cluster test


def judge(
    given: Trials,
    predictions: Predictions,
    config: EvaluationConfig,
    pipeline: Steps | None = None,
    origin: Origin = Origin(),  # noqa: B008
    *,
    recorded: Trials | None = None,
    noted: Mapping[str, str] | None = None,
    tests_images: bool = True,
) -> Judgement:
    """Return all that is claimed: scores, intervals, the verdict, cautions and the cluster test.

    The fitted ``pipeline`` shows what the model gets to see, and ``origin`` what its weights have
    seen before. `Study` explains ``recorded`` and ``noted``.
    """
    trials, splits = with_units(given, config), predictions.splits
    metrics = _scores(trials, predictions, config)
    is_constant = all(
        np.ptp(part, axis=0).max() < 1e-7 * abs(part).max() for part in predictions.outputs
    )
    is_constant = is_constant and len(splits) < len(predictions.rows)
    study = Study(
        "evaluate" if len(splits[0].train) else "score",
        trials,
        splits,
        config,
        pipeline,
        origin,
        recorded,
        metrics,
        is_compared=metrics["evidence"]["p_value"] is not None,
        noted={**(noted or {}), "constant": CONSTANT * is_constant},
    )
    metrics["cautions"] = find_cautions(study)
    if study.n_seen:
        metrics["can_claim"] = metrics["better_than_chance"] = False
    contrast = None
    if pipeline and tests_images:
        try:
            contrast = find_contrast(pipeline, trials, splits)
            metrics["clusters"] = contrast.summary()
        except (UsageError, MemoryError, RuntimeError) as error:  # it must not cost the scores
            warn(f"The images of the classes could not be tested: {str(error)[:300]}")
    return Judgement(metrics, contrast)


def _scores(
    trials: GroupedTrials, predictions: Predictions, config: EvaluationConfig
) -> dict[str, Any]:
    splits = predictions.splits
    metrics = summarise(trials, splits, predictions.outputs, config, predictions.without_context)
    _add_along(metrics, trials, predictions)
    for size, outputs in predictions.by_calibration.items():
        found = verdict_of(trials, splits, outputs, config)
        point = {
            "n_trials": "all" if size == ALL_TRIALS else size,
            **{key: found[key] for key in (*found["chance"], "intervals")},
        }
        metrics.setdefault("calibration_curve", []).append(point)
    y, joined = trials.y[predictions.rows], np.concatenate(predictions.outputs)
    metrics |= trials.target.scoring.curves(y, joined, predictions.is_balanced)
    _add_clinical(metrics, trials, predictions, config)
    metrics["reliance"] = summarise_swaps(trials.spec, predictions.swaps)
    if predictions.repairs is not None:
        metrics["repairs"] = summarise_repairs(trials, splits, predictions.repairs)
    if nulls := predictions.null_scores:
        score = metrics.get("without_context", metrics)[metrics["metric"]]
        p_value = float((1 + np.sum(np.array(nulls) >= score - 1e-12)) / (1 + len(nulls)))
        metrics["permutation_test"] = {"p_value": p_value, "scores": nulls}
        metrics["better_than_chance"] = is_better_than_chance(metrics)
    return metrics


def _add_clinical(
    metrics: dict[str, Any],
    trials: GroupedTrials,
    predictions: Predictions,
    config: EvaluationConfig,
) -> None:
    """Add the class of interest, what the EEG adds, and the learning curve."""
    splits, names = predictions.splits, trials.class_names
    tested = tested_rows(trials, splits, predictions.outputs, config)
    if positive := config.positive or (names[1] if len(names) == 2 else None):
        chosen = [own.operating and own.operating.threshold for own in predictions.along]
        thresholds = np.array(chosen)[tested.folds] if chosen and None not in chosen else None
        given = (positive, thresholds, config.prevalence, predictions.is_balanced)
        metrics["diagnosis"] = diagnose(trials, predictions.rows, tested, *given)
    if names[:1] == [positive] and len(names) == 2:  # the other entries take the second class
        metrics |= two_class_curves(1 - tested.y, tested.outputs[:, ::-1])
        for own in (metrics, metrics.get("by_person", {})):
            if "sensitivity" in own:
                own["sensitivity"], own["specificity"] = own["specificity"], own["sensitivity"]
    if config.covariates:
        metrics["covariates"] = added_value(trials, predictions, config.covariates)
    if predictions.by_size:
        metrics["learning_curve"] = _learning_curve(metrics, trials, predictions, config)


def _learning_curve(
    metrics: dict[str, Any],
    trials: GroupedTrials,
    predictions: Predictions,
    config: EvaluationConfig,
) -> dict[str, Any]:
    """Score each size of the training set as the run is scored: by trial, and perhaps by person."""
    splits, (ids, counts) = predictions.splits, counted(trials, config)
    whole = round(np.mean([len(set(ids[split.train])) for split in splits]))
    by_size = predictions.by_size | {whole: predictions.without_context or predictions.outputs}
    keys, points = (*metrics["chance"], "intervals"), []
    for size, outputs in sorted(by_size.items()):
        by_trial = verdict_of(trials, splits, outputs, config)
        points.append({"size": size, **{key: by_trial[key] for key in keys}})
        if "by_person" in metrics:
            tested = tested_rows(trials, splits, outputs, config)
            people = scores_by_person(trials.target, trials.subjects[predictions.rows], tested)
            points[-1]["by_person"] = {key: people[key] for key in keys}
    return {"counts": counts, "points": points}


def _add_along(metrics: dict[str, Any], trials: GroupedTrials, predictions: Predictions) -> None:
    """Add the entries that concern the course of the recordings."""
    splits, outputs, learned = predictions.splits, predictions.outputs, predictions.along
    if predictions.without_context:
        seconds = [along.context.seconds for along in learned]
        metrics["context"] = {"direction": learned[0].context.direction, "seconds": seconds}
    if detectors := [along.detector for along in learned if along.detector]:
        metrics["events"] = score_events(Courses(trials), splits, outputs, detectors)
    if are_sleep_stages(trials.class_names) and np.isfinite(trials.onsets).all():
        metrics["nights"] = score_nights(Courses(trials), splits, outputs)
    if trials.spec.cleaning.causal:
        metrics["causal"] = trials.spec.cleaning.delays(trials.spec.sfreq)
