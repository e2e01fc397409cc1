"""The entries of metrics.json that concern the course of the recordings."""

from typing import Any

import numpy as np

from lspnet.along.decisions import Along
from lspnet.along.sleep import are_sleep_stages
from lspnet.evaluation.along import event_cautions, score_events, score_nights
from lspnet.evaluation.courses import CUT_BY_LABELS
from lspnet.evaluation.splits import Split

from .experiment import Experiment


def add_along(
    metrics: dict[str, Any],
    experiment: Experiment,
    splits: list[Split],
    predictions: list[np.ndarray],
    folds: list[dict[str, Any]],
) -> None:
    trials = experiment.trials
    learned = [Along.from_stored(**fold["along"]) for fold in folds if "along" in fold]
    if experiment.evaluation.has_context:
        seconds = [along.context.seconds for along in learned]
        metrics["context"] = {"direction": experiment.config.context, "seconds": seconds}
        metrics["cautions"] += [CUT_BY_LABELS] * experiment.courses.are_cut_by_labels
    if detectors := [along.detector for along in learned if along.detector]:
        metrics["events"] = score_events(experiment.courses, splits, predictions, detectors)
        metrics["cautions"] += event_cautions(metrics["events"])
    if are_sleep_stages(trials.class_names) and np.isfinite(trials.onsets).all():
        metrics["nights"] = score_nights(experiment.courses, splits, predictions)
    if trials.spec.cleaning.causal:
        metrics["causal"] = trials.spec.cleaning.delays(trials.spec.sfreq)
