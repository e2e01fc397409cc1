"""Linear classifiers, fitted by scikit-learn and applied in torch."""

import math
import warnings
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from lspnet.options import Positive
from lspnet.stages.base import Layout
from lspnet.stages.source import Source

from .base import FitContext, Model, inner_splits


class Linear(Model):
    """Without ``C``, the penalty with the least loss in an inner cross-validation."""

    C: Positive | None = None

    def build(self, layout: Layout) -> Layout:
        self.weight = nn.Buffer(torch.zeros(self.n_classes, math.prod(layout.shape)))
        self.bias = nn.Buffer(torch.zeros(self.n_classes))
        return layout

    def solver(self, rough: bool) -> Any:
        """scikit-learn's estimator. A rough one only has to compare penalties."""
        raise NotImplementedError

    def losses(self, solver: Any, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _choose_penalty(self, x: np.ndarray, y: np.ndarray, context: FitContext) -> float:
        # In units of the trials' spread, one grid suits any number of features.
        candidates = np.logspace(-1.5, 3, 10) / max(x.var(0).sum(), 1e-12)
        weights, losses = self.trial_weights(y), np.zeros(len(candidates))
        for train, held_out in inner_splits(y, context):
            fit = self.solver(rough=True)
            for index, candidate in enumerate(candidates):
                fit.set_params(C=candidate).fit(x[train], y[train], sample_weight=weights[train])
                losses[index] += weights[held_out] @ self.losses(fit, x[held_out], y[held_out])
        return float(candidates[losses.argmin() if losses.any() else len(candidates) // 2])

    def fit_source(self, source: Source, y: np.ndarray, context: FitContext) -> None:
        from sklearn.exceptions import ConvergenceWarning

        x = source.collect().flatten(1).double()
        basis = None
        if x.shape[1] > len(x):
            # Under an L2 penalty the solution lies in the span of the trials, a smaller space.
            basis, triangle = torch.linalg.qr(x.T)
            x = triangle.T
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            penalty = self.C or self._choose_penalty(x.numpy(), y, context)
            fit = self.solver(rough=False).set_params(C=penalty)
            fit.fit(x.numpy(), y, sample_weight=self.trial_weights(y))
        weight, bias = torch.from_numpy(fit.coef_), torch.from_numpy(fit.intercept_)
        if basis is not None:
            weight = weight @ basis.T
        if len(weight) == 1:  # two classes share one boundary
            weight, bias = torch.cat([-weight, weight]) / 2, torch.cat([-bias, bias]) / 2
        self.weight, self.bias = weight.to(self.weight), bias.to(self.bias)

    def finish(self, prepared: Tensor) -> Tensor:
        return nn.functional.linear(prepared.flatten(1), self.weight, self.bias)


class Logistic(Linear, name="logistic"):
    def solver(self, rough: bool) -> Any:
        from sklearn.linear_model import LogisticRegression

        return LogisticRegression(max_iter=1000, tol=1e-3 if rough else 1e-5, warm_start=True)

    def losses(self, solver: Any, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return -np.log(solver.predict_proba(x)[np.arange(len(y)), y] + 1e-12)


class SVM(Linear, name="svm"):
    """LIBLINEAR. Its probabilities are a softmax of the margins, and are not calibrated."""

    def solver(self, rough: bool) -> Any:
        from sklearn.svm import LinearSVC

        return LinearSVC(dual=False, tol=1e-3 if rough else 1e-6)

    def losses(self, solver: Any, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        margins = solver.decision_function(x).reshape(len(y), -1)
        signs = np.where(y[:, None] == solver.classes_[-margins.shape[1] :], 1, -1)
        return (np.maximum(0, 1 - signs * margins) ** 2).sum(1)
