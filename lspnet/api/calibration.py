"""Adapts a saved model to the recordings of one new subject."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lspnet.data.cutting.screening import without_rejected
from lspnet.data.loading import read_source
from lspnet.errors import UsageError, listing
from lspnet.pipeline import Pipeline
from lspnet.pipeline.adapting import check_adaptable


def calibrate(model: Pipeline, data: Mapping[str, Any], use_labels: bool) -> tuple[Pipeline, int]:
    """Return the adapted model, and the number of trials that it was adapted on."""
    check_adaptable(model.model)
    trials = without_rejected(read_source(None, data, model.spec)[0])
    trials.warn_of_losses()
    if len(subjects := set(trials.subjects.tolist())) > 1:
        raise UsageError(
            f"These are trials of {len(subjects)} subjects ({listing(sorted(subjects), 5)}), and a "
            "calibration is for one. Pick with data.subjects."
        )
    names = None
    if use_labels:
        if not (trials.y >= 0).any():
            raise UsageError(
                "These trials have no labels. Name their events with data.events, or set "
                "labels=false."
            )
        trials = trials.select(np.flatnonzero(trials.y >= 0))
        names = [trials.class_names[label] for label in trials.y]
    return model.calibrate(trials.x[:], names), len(trials)
