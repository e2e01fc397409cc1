"""Linear models, fitted by scikit-learn and applied in torch."""

import math
import warnings
from typing import Any, ClassVar, Literal

import numpy as np
import torch
from torch import Tensor, nn

from lspnet.functional.precision import full_precision
from lspnet.options import Positive
from lspnet.stages.base import Layout
from lspnet.stages.source import Source

from .base import FitContext, Model, inner_splits

_LANDMARKS = 512


def _penalised(solver: Any, C: float) -> Any:
    """From scikit-learn 1.10, logistic regression takes ``alpha`` in place of ``C``."""
    return solver.set_params(**{"alpha": 1 / C} if hasattr(solver, "alpha") else {"C": C})


class Linear(Model):
    """Without ``C``, the penalty with the least loss in an inner cross-validation.

    With ``kernel="rbf"`` the model is linear in a trial's likeness to training trials. It is the
    exact kernel machine up to 512 of them, and Nyström's approximation beyond.
    """

    C: Positive | None = None
    kernel: Literal["linear", "rbf"] = "linear"

    has_margin: ClassVar[bool] = False

    def build(self, layout: Layout) -> Layout:
        n_features = math.prod(layout.shape)
        if self.kernel == "rbf":
            self.landmarks = nn.Buffer(torch.zeros(_LANDMARKS, n_features))
            self.gamma = nn.Buffer(torch.ones(()))
            n_features = _LANDMARKS
        self.weight = nn.Buffer(torch.zeros(self.n_classes, n_features))
        self.bias = nn.Buffer(torch.zeros(self.n_classes))
        return layout

    def _likeness(self, x: Tensor) -> Tensor:
        landmarks = self.landmarks.to(x)
        lengths = x.square().sum(1, keepdim=True) + landmarks.square().sum(1)
        return torch.exp(-self.gamma.to(x) * (lengths - 2 * x @ landmarks.T))

    def _reduce(self, x: Tensor, strata: np.ndarray) -> tuple[Tensor, Tensor | None]:
        """Coordinates to fit in, and the basis that takes their weights back."""
        if self.kernel == "rbf":
            n_used = min(len(x), _LANDMARKS)
            chosen = np.argsort(strata, kind="stable")[np.arange(n_used) * len(x) // n_used]
            self.landmarks[:n_used] = x[chosen]
            self.gamma.fill_(1 / max(float(x.var(0).sum()), 1e-12))
            likeness = self._likeness(x)
            values, vectors = torch.linalg.eigh(likeness[chosen, :n_used])
            basis = (vectors * values.rsqrt())[:, values > 1e-5 * values[-1]]
            basis = nn.functional.pad(basis, (0, 0, 0, _LANDMARKS - n_used))
            return likeness @ basis, basis
        if x.shape[1] <= len(x):
            return x, None
        # Under an L2 penalty the solution lies in the span of the trials, a smaller space.
        basis, triangle = torch.linalg.qr(x.T)
        return triangle.T, basis

    def solver(self, rough: bool) -> Any:
        """scikit-learn's estimator. A rough one only has to compare penalties."""
        return self.target.solving.solver(self.has_margin, rough)

    def losses(self, solver: Any, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self.target.solving.solver_losses(solver, self.has_margin, x, y)

    def _choose_penalty(self, x: np.ndarray, y: np.ndarray, context: FitContext) -> float:
        # In units of the trials' spread, one grid suits any number of features.
        candidates = np.logspace(-1.5, 3, 10) / max(x.var(0).sum(), 1e-12)
        weights, losses = self.trial_weights(y), np.zeros(len(candidates))
        for train, held_out in inner_splits(self.target.strata(y), context):
            fit = self.solver(rough=True)
            for index, candidate in enumerate(candidates):
                _penalised(fit, candidate).fit(x[train], y[train], sample_weight=weights[train])
                losses[index] += weights[held_out] @ self.losses(fit, x[held_out], y[held_out])
        return float(candidates[losses.argmin() if losses.any() else len(candidates) // 2])

    def fit_source(self, source: Source, y: np.ndarray, context: FitContext) -> None:
        from sklearn.exceptions import ConvergenceWarning

        x, basis = self._reduce(source.collect().flatten(1).double(), self.target.strata(y))
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            penalty = self.C or self._choose_penalty(x.numpy(), y, context)
            fit = _penalised(self.solver(rough=False), penalty)
            fit.fit(x.numpy(), y, sample_weight=self.trial_weights(y))
        weight = torch.from_numpy(np.atleast_2d(fit.coef_))
        bias = torch.from_numpy(np.atleast_1d(fit.intercept_))
        if basis is not None:
            weight = weight @ basis.T
        if len(weight) < self.n_classes:  # two classes share one boundary
            weight, bias = torch.cat([-weight, weight]) / 2, torch.cat([-bias, bias]) / 2
        self.weight.copy_(weight)
        self.bias.copy_(bias)

    def finish(self, prepared: Tensor) -> Tensor:
        x = prepared.flatten(1)
        with full_precision(x):
            x = self._likeness(x) if self.kernel == "rbf" else x
            return nn.functional.linear(x, self.weight, self.bias)


class Logistic(Linear, name="logistic"):
    """Logistic regression, and for a number ridge regression."""


class SVM(Linear, name="svm"):
    """LIBLINEAR. Its probabilities are a softmax of the margins, and are not calibrated."""

    has_margin = True
