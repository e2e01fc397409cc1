"""A user's own scikit-learn estimator, as the last stage of a pipeline."""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lspnet.errors import UsageError
from lspnet.stages.source import Source

from .base import FitContext, Model, UsersModel

_LEAST_PROBABILITY = 1e-300


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Seed the global generators, from which an estimator without a random_state draws."""
    before = np.random.get_state(), random.getstate()  # noqa: NPY002
    np.random.seed(seed)  # noqa: NPY002
    random.seed(seed)
    try:
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            yield
    finally:
        np.random.set_state(before[0])  # noqa: NPY002
        random.setstate(before[1])


class UsersEstimator(UsersModel, Model):
    """Fits a clone of ``given``, which it keeps as ``fitted``. The labels are class indices."""

    def _inputs(self, x: Tensor) -> np.ndarray:
        return (x if self.input.kind == "signal" else x.flatten(1)).cpu().double().numpy()

    def fit_source(self, source: Source, y: np.ndarray, context: FitContext) -> None:
        from sklearn.base import clone

        x, self.fitted = self._inputs(source.collect()), clone(self.given)
        try:
            with _seeded(context.seed):
                self.fitted.fit(x, y.copy())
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
        x, fitted = self._inputs(prepared), self.fitted
        logits: Any
        if hasattr(fitted, "predict_proba"):
            logits = np.log(np.asarray(fitted.predict_proba(x), float).clip(_LEAST_PROBABILITY))
        elif hasattr(fitted, "decision_function"):
            logits = np.asarray(fitted.decision_function(x), float)
            logits = np.stack([0 * logits, logits], 1) if logits.ndim == 1 else logits
        else:
            logits = np.where(np.c_[fitted.predict(x)] == np.arange(self.n_classes), 0.0, -30.0)
        if logits.shape != (len(x), self.n_classes):
            raise UsageError(
                f"{self.name} gave scores of shape {logits.shape} for {len(x)} trials of "
                f"{self.n_classes} classes. It must give one for each trial and class."
            )
        return torch.from_numpy(logits).to(prepared.device)
