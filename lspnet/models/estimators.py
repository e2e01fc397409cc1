"""A user's own scikit-learn estimator, as the last stage of a pipeline."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from lspnet.errors import UsageError
from lspnet.stages.base import Layout
from lspnet.stages.source import Source

from .base import FitContext, Model, UsersModel
from .seeding import seeded


def _groups_for(estimator: Any, context: FitContext, n_trials: int) -> dict[str, np.ndarray]:
    """Return the arguments of ``fit`` that bring the groups to each splitter that asks for them."""
    routes = [
        key.removesuffix("cv") + "groups"
        for key, own in estimator.get_params().items()
        if key.rpartition("__")[2] == "cv" and "Group" in type(own).__name__
    ]
    groups = context.subjects if context.groups is None else context.groups
    return dict.fromkeys(routes, np.arange(n_trials) if groups is None else groups)


class UsersEstimator(UsersModel, Model):
    """Fits a clone of ``given``, which it keeps as ``fitted``."""

    def build(self, layout: Layout) -> Layout:
        if hasattr(self.given, "__sklearn_tags__"):
            layout.target.solving.check_estimator(self.given)
        return layout

    def _inputs(self, x: Tensor) -> np.ndarray:
        return (x if self.input.kind == "signal" else x.flatten(1)).cpu().double().numpy()

    def fit_source(self, source: Source, y: np.ndarray, context: FitContext) -> None:
        from sklearn.base import clone

        x, self.fitted = self._inputs(source.collect()), clone(self.given)
        groups = _groups_for(self.fitted, context, len(y))
        try:
            with seeded(context.seed):
                self.fitted.fit(x, self.target.solving.for_estimator(y), **groups)
        except (TypeError, ValueError) as error:
            fix = (
                "If it takes a table, name estimator= or features=, or start it with a step that "
                "flattens the trials, such as mne.decoding.Vectorizer."
                if x.ndim == 3
                else "If it takes waveforms, name no estimator and no features."
            )
            raise UsageError(
                f"{self.name} could not be fitted to an array of shape {x.shape}: "
                f"{str(error)[:300]} {fix}"
            ) from error

    def finish(self, prepared: Tensor) -> Tensor:
        x = self._inputs(prepared)
        logits = self.target.solving.estimator_logits(self.fitted, x)
        if logits.shape != (len(x), self.n_classes):
            raise UsageError(
                f"{self.name} gave scores of shape {logits.shape} for {len(x)} trials. It must "
                f"give {self.n_classes} for each trial."
            )
        return torch.from_numpy(logits).to(prepared.device)
