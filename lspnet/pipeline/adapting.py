"""Brings one person's trials to a model that can adapt to them."""

import copy
from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from lspnet.errors import LABEL_IS_PERSONAL, UsageError, unknown
from lspnet.models.base import Model
from lspnet.models.calibration import Adaptable

from .steps import Steps

P = TypeVar("P", bound=Steps)
_MAX_TRIALS = 5000


def check_adaptable(model: Model) -> Adaptable:
    model.target.require_classes("Calibration", "Use the model as it is.")
    if not isinstance(model, Adaptable):
        raise UsageError(
            f"model={model.name} cannot be calibrated. Train with experiment=auto or "
            "experiment=deep."
        )
    if model.label_is_personal:
        raise UsageError(LABEL_IS_PERSONAL)
    return model


def class_indices(labels: Iterable[Any], class_names: list[str], n_trials: int) -> np.ndarray:
    names = [str(label) for label in labels]
    if strange := set(names) - set(class_names):
        raise unknown("class", min(strange), class_names)
    if len(names) != n_trials:
        raise UsageError(f"There are {n_trials} trials and {len(names)} labels. Give one each.")
    return np.array([class_names.index(name) for name in names])


@torch.no_grad()
def calibrated(pipeline: P, x: Any, y: np.ndarray | None) -> P:
    """Return a copy that is adapted to these trials, instead of to any earlier ones."""
    pipeline = copy.deepcopy(pipeline)
    inputs = pipeline.source(x).then(*pipeline.before("model"))
    model, widths = check_adaptable(pipeline.model), list[int]()
    if not 2 <= len(inputs) <= _MAX_TRIALS:
        raise UsageError(f"Calibrate on 2 to {_MAX_TRIALS} trials; there are {len(inputs)}.")

    def evidence(batch: Tensor) -> Tensor:
        logits, blocks = model.evidence(batch, y is not None)
        widths[:] = [part.shape[1] for part in (logits, *blocks)]
        return torch.cat([logits, *blocks], 1)

    logits, *blocks = inputs.then(evidence).gather().split(widths, 1)
    model.person.adapt(logits, blocks, None if y is None else torch.as_tensor(y).to(inputs.device))
    return pipeline
