"""From trials and predictions to the entries of metrics.json. Nothing here fits a model."""

from typing import Any

import numpy as np

from lspnet.along.sleep import are_sleep_stages
from lspnet.data.trials import Trials
from lspnet.targets.class_curves import two_class_curves

from .added_value import added_value
from .along import event_cautions, score_events, score_nights
from .config import ALL_TRIALS, EvaluationConfig
from .courses import CUT_BY_LABELS, Courses
from .diagnosis import diagnose
from .grouped import GroupedTrials
from .metrics import is_better_than_chance, summarise, tested_rows, verdict_of
from .predictions import Predictions
from .reliance import summarise_swaps
from .repairs import repair_cautions, summarise_repairs
from .sizes import counted
from .units import with_units


def judge(given: Trials, predictions: Predictions, config: EvaluationConfig) -> dict[str, Any]:
    """Return the scores, their intervals, the verdict and the cautions that the design raises."""
    trials, splits = with_units(given, config), predictions.splits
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
        metrics["repairs"] = summarise_repairs(trials, predictions)
        metrics["cautions"] += repair_cautions(metrics["repairs"])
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
        ids, counts = counted(trials, config)
        whole = round(np.mean([len(set(ids[split.train])) for split in splits]))
        by_size = predictions.by_size | {whole: predictions.without_context or predictions.outputs}
        found = {n: verdict_of(trials, splits, by_size[n], config) for n in sorted(by_size)}
        keys = (*metrics["chance"], "intervals")
        points = [{"size": n, **{key: own[key] for key in keys}} for n, own in found.items()]
        metrics["learning_curve"] = {"counts": counts, "points": points}


def _add_along(metrics: dict[str, Any], trials: GroupedTrials, predictions: Predictions) -> None:
    """Add the entries that concern the course of the recordings."""
    splits, outputs, learned = predictions.splits, predictions.outputs, predictions.along
    if predictions.without_context:
        seconds = [along.context.seconds for along in learned]
        metrics["context"] = {"direction": learned[0].context.direction, "seconds": seconds}
        metrics["cautions"] += [CUT_BY_LABELS] * Courses(trials).are_cut_by_labels
    if detectors := [along.detector for along in learned if along.detector]:
        metrics["events"] = score_events(Courses(trials), splits, outputs, detectors)
        metrics["cautions"] += event_cautions(metrics["events"])
    if are_sleep_stages(trials.class_names) and np.isfinite(trials.onsets).all():
        metrics["nights"] = score_nights(Courses(trials), splits, outputs)
    if trials.spec.cleaning.causal:
        metrics["causal"] = trials.spec.cleaning.delays(trials.spec.sfreq)


def add_origin(metrics: dict[str, Any], n_seen: int, n_tested: int, doubt: str | None) -> None:
    """Allow for weights from elsewhere, which were trained on ``n_seen`` of the test trials."""
    if n_seen:
        text = (
            f"The weights were trained on {n_seen} of these {n_tested} test trials before, so the "
            "score is no evidence. Test on other recordings, or train without these."
        )
        metrics["cautions"].append({"kind": "trained_on_test", "text": text})
        metrics["can_claim"] = metrics["better_than_chance"] = False
    elif doubt:
        text = (
            f"{doubt} If those weights were fitted to any of these people, the score is too high."
        )
        metrics["cautions"].append({"kind": "unknown_weights", "text": text})
