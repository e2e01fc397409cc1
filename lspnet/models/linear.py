"""Linear classifiers, fitted by scikit-learn and applied in torch."""

import math
import warnings

import numpy as np
import torch
from torch import Tensor, nn

from lspnet.options import Positive
from lspnet.stages.base import Layout
from lspnet.stages.source import Source

from .base import FitContext, Model, inner_splits


class Linear(Model):
    def build(self, layout: Layout) -> Layout:
        self.weight = nn.Buffer(torch.zeros(self.n_classes, math.prod(layout.shape)))
        self.bias = nn.Buffer(torch.zeros(self.n_classes))
        return layout

    def solve(
        self, x: np.ndarray, y: np.ndarray, context: FitContext
    ) -> tuple[np.ndarray, np.ndarray]:
        """Coefficients and intercepts, as scikit-learn lays them out."""
        raise NotImplementedError

    def fit_source(self, source: Source, y: np.ndarray, context: FitContext) -> None:
        from sklearn.exceptions import ConvergenceWarning

        x = source.collect().flatten(1).double()
        basis = None
        if x.shape[1] > len(x):
            # Under an L2 penalty the solution lies in the span of the trials, a smaller space.
            basis, triangle = torch.linalg.qr(x.T)
            x = triangle.T
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            weight, bias = map(torch.from_numpy, self.solve(x.numpy(), y, context))
        if basis is not None:
            weight = weight @ basis.T
        if len(weight) == 1:  # two classes share one boundary
            weight, bias = torch.cat([-weight, weight]) / 2, torch.cat([-bias, bias]) / 2
        self.weight, self.bias = weight.to(self.weight), bias.to(self.bias)

    def finish(self, prepared: Tensor) -> Tensor:
        return nn.functional.linear(prepared.flatten(1), self.weight, self.bias)


class Logistic(Linear, name="logistic"):
    """Without ``C``, the penalty with the least log-loss in an inner cross-validation."""

    C: Positive | None = None

    def solve(
        self, x: np.ndarray, y: np.ndarray, context: FitContext
    ) -> tuple[np.ndarray, np.ndarray]:
        from sklearn.linear_model import LogisticRegression

        weights = self.trial_weights(y)
        fit = LogisticRegression(C=self.C or self._choose_penalty(x, y, context), max_iter=1000)
        fit.fit(x, y, sample_weight=weights)
        return fit.coef_, fit.intercept_

    def _choose_penalty(self, x: np.ndarray, y: np.ndarray, context: FitContext) -> float:
        from sklearn.linear_model import LogisticRegression

        # In units of the trials' spread, one grid suits any number of features.
        candidates = np.logspace(-1, 3, 9) / max(x.var(0).sum(), 1e-12)
        weights, losses = self.trial_weights(y), np.zeros(len(candidates))
        for train, held_out in inner_splits(y, context):
            fit = LogisticRegression(max_iter=200, tol=1e-3, warm_start=True)
            for index, candidate in enumerate(candidates):
                fit.set_params(C=candidate).fit(x[train], y[train], sample_weight=weights[train])
                right = fit.predict_proba(x[held_out])[np.arange(len(held_out)), y[held_out]]
                losses[index] -= weights[held_out] @ np.log(right + 1e-12)
        return float(candidates[losses.argmin() if losses.any() else len(candidates) // 2])
