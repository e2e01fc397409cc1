"""How scikit-learn's estimators meet a target: lspnet's linear models, and a user's own."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from lspnet.errors import UsageError

_LEAST_PROBABILITY = 1e-300
_MARGIN = 0.1  # standard deviations, within which the support-vector loss is zero


class Solving(ABC):
    @abstractmethod
    def solver(self, has_margin: bool, rough: bool) -> Any:
        """Return scikit-learn's linear model for this loss, or for its margin loss."""

    @abstractmethod
    def solver_losses(
        self, solver: Any, has_margin: bool, x: np.ndarray, y: np.ndarray
    ) -> np.ndarray: ...

    @abstractmethod
    def check_estimator(self, given: Any) -> None: ...

    @abstractmethod
    def for_estimator(self, y: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def estimator_logits(self, fitted: Any, x: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True)
class ClassSolving(Solving):
    n_outputs: int

    def solver(self, has_margin: bool, rough: bool) -> Any:
        from sklearn.linear_model import LogisticRegression
        from sklearn.svm import LinearSVC

        if has_margin:
            return LinearSVC(dual=False, tol=1e-3 if rough else 1e-6)
        return LogisticRegression(max_iter=1000, tol=1e-3 if rough else 1e-5, warm_start=True)

    def solver_losses(
        self, solver: Any, has_margin: bool, x: np.ndarray, y: np.ndarray
    ) -> np.ndarray:
        if not has_margin:
            return -np.log(solver.predict_proba(x)[np.arange(len(y)), y] + 1e-12)
        margins = solver.decision_function(x).reshape(len(y), -1)
        signs = np.where(y[:, None] == solver.classes_[-margins.shape[1] :], 1, -1)
        return (np.maximum(0, 1 - signs * margins) ** 2).sum(1)

    def check_estimator(self, given: Any) -> None:
        from sklearn.base import is_regressor

        if is_regressor(given):
            raise UsageError(
                f"{type(given).__name__} predicts numbers. Give a classifier, or read the trials "
                "with target=NAME."
            )

    def for_estimator(self, y: np.ndarray) -> np.ndarray:
        return y.copy()

    def estimator_logits(self, fitted: Any, x: np.ndarray) -> np.ndarray:
        if hasattr(fitted, "predict_proba"):
            return np.log(np.asarray(fitted.predict_proba(x), float).clip(_LEAST_PROBABILITY))
        if hasattr(fitted, "decision_function"):
            logits = np.asarray(fitted.decision_function(x), float)
            return np.stack([0 * logits, logits], 1) if logits.ndim == 1 else logits
        return np.where(np.c_[fitted.predict(x)] == np.arange(self.n_outputs), 0.0, -30.0)


@dataclass(frozen=True)
class NumberSolving(Solving):
    name: str
    centre: float
    scale: float

    def solver(self, has_margin: bool, rough: bool) -> Any:
        from sklearn.linear_model import Ridge
        from sklearn.svm import LinearSVR

        if not has_margin:
            return Ridge()
        loss, tolerance = "squared_epsilon_insensitive", 1e-3 if rough else 1e-6
        return LinearSVR(epsilon=_MARGIN, loss=loss, dual=False, tol=tolerance)

    def solver_losses(
        self, solver: Any, has_margin: bool, x: np.ndarray, y: np.ndarray
    ) -> np.ndarray:
        return (solver.predict(x) - y) ** 2

    def check_estimator(self, given: Any) -> None:
        from sklearn.base import is_classifier

        if is_classifier(given):
            raise UsageError(
                f"{type(given).__name__} needs classes, and {self.name} is a number. Give a "
                "regressor."
            )

    def for_estimator(self, y: np.ndarray) -> np.ndarray:
        """Give the user's units, which their loss and their later use of the model may need."""
        return y * self.scale + self.centre

    def estimator_logits(self, fitted: Any, x: np.ndarray) -> np.ndarray:
        return (np.c_[np.asarray(fitted.predict(x), float)] - self.centre) / self.scale
