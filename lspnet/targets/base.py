"""The one object that knows what kind of thing is predicted."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lspnet.errors import UsageError

from .scoring import Scoring

if TYPE_CHECKING:
    from torch import Tensor


class NeedsClasses(UsageError):
    """A stage or a call that only works with classes. A stack leaves such a view out."""


class Words(NamedTuple):
    """For messages and reports."""

    noun: str
    levels: str  # the plural of what `Target.levels` gives
    level_means: str
    predicts: str
    outputs: str
    loss: str
    fall: str  # the measure of permutation importance


class Target(ABC):
    """What is predicted. Everything else calls these methods, and never asks which kind it is.

    Trials hold ``y`` as users know it. Stages and models get it encoded, and give logits, which
    `output` turns into what users get: shape (n_trials, n_outputs).
    """

    class_names: list[str]
    n_outputs: int
    n_contrasts: int  # how many of the outputs are free
    words: Words
    can_calibrate: bool
    is_often_sorted: bool  # whether files tend to store their trials sorted by it

    @property
    @abstractmethod
    def scoring(self) -> Scoring: ...

    # Encoding

    @abstractmethod
    def stored(self) -> dict[str, Any]:
        """Return the plain values that a saved model keeps beside its class names."""

    @abstractmethod
    def learn(self, y: np.ndarray) -> None:
        """Fit the encoding to the training trials."""

    @abstractmethod
    def encode(self, y: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def columns(self, y: "Tensor") -> "Tensor":
        """Return what a least-squares fit aims at, in float64: (n_trials, n_outputs)."""

    @abstractmethod
    def design(self, y: np.ndarray) -> np.ndarray:
        """Do what `columns` does, for an array."""

    @abstractmethod
    def from_columns(self, columns: "Tensor") -> np.ndarray: ...

    @abstractmethod
    def memberships(self, y: "Tensor") -> "Tensor":
        """Return how far each trial belongs to each of two or more sides to be contrasted."""

    @abstractmethod
    def require_classes(self, what: str, alternative: str) -> None:
        """Raise `NeedsClasses` unless there are classes."""

    # Loss

    @abstractmethod
    def losses(self, logits: "Tensor", y: "Tensor") -> "Tensor":
        """Return (..., n_trials), for logits (..., n_trials, n_outputs)."""

    @abstractmethod
    def solver(self, has_margin: bool, rough: bool) -> Any:
        """Return scikit-learn's linear model for this loss, or for its margin loss."""

    @abstractmethod
    def solver_losses(
        self, solver: Any, has_margin: bool, x: np.ndarray, y: np.ndarray
    ) -> np.ndarray: ...

    @abstractmethod
    def best_gain(self, logits: "Tensor", columns: "Tensor", weights: "Tensor") -> float:
        """Return the factor that calibrates held-out logits of unit variance."""

    @abstractmethod
    def headline_scores(self, logits: "Tensor", columns: "Tensor", weights: "Tensor") -> "Tensor":
        """Score the held-out logits (n_models, n_trials, n_outputs), whatever their scale."""

    # Output

    @abstractmethod
    def pooled(self, logits: "Tensor", centre: bool = False) -> "Tensor":
        """Join the members of an ensemble, which lie on the first axis."""

    @abstractmethod
    def output(self, logits: "Tensor") -> "Tensor": ...

    @abstractmethod
    def predicted(self, outputs: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def output_columns(self, outputs: np.ndarray) -> dict[str, np.ndarray]:
        """Return the columns that follow ``predicted`` in a table."""

    @abstractmethod
    def shown(self, y: np.ndarray) -> np.ndarray:
        """Return ``y`` as a table shows it."""

    @abstractmethod
    def describe_outputs(self) -> str: ...

    # A user's own estimator

    @abstractmethod
    def check_estimator(self, given: Any) -> None: ...

    @abstractmethod
    def for_estimator(self, y: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def estimator_logits(self, fitted: Any, x: np.ndarray) -> np.ndarray: ...

    # The design of a study

    @abstractmethod
    def summary(self, y: np.ndarray) -> dict[str, Any]: ...

    @abstractmethod
    def is_known(self, y: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def identity(self, y: np.ndarray) -> bytes:
        """Return bytes that change with any value."""

    @abstractmethod
    def narrowed(self, y: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """Return ``y`` and the class names, for a selection that may have lost classes."""

    @abstractmethod
    def check(self, y: np.ndarray) -> None:
        """Refuse trials from which nothing can be learned."""

    @abstractmethod
    def check_training(self, y: np.ndarray, fold: str) -> None: ...

    @abstractmethod
    def strata(self, y: np.ndarray) -> np.ndarray:
        """Number what a split keeps in proportion, and what every fit must see."""

    @abstractmethod
    def stratum_name(self, stratum: int) -> str: ...

    @abstractmethod
    def levels(self, y: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """Return a few sets of trials that figures can set side by side, and their names."""

    @abstractmethod
    def is_uniform(self, ids: np.ndarray, y: np.ndarray) -> np.ndarray:
        """For each trial, whether its value belongs to all that share its id."""

    @abstractmethod
    def value_of_each(self, ids: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return one value for each of the numbered ids, within which ``y`` is uniform."""

    @abstractmethod
    def changes_slowly(self, y: np.ndarray, owners: np.ndarray, n_changes: int) -> bool:
        """Whether neighbours in a recording are far more alike than in a random order."""

    @abstractmethod
    def memory(self, y: np.ndarray, owners: np.ndarray) -> float:
        """Return how many of these neighbouring items tell as much of the target as one."""

    @abstractmethod
    def blocks(self, y: np.ndarray, owners: np.ndarray, runs: np.ndarray) -> np.ndarray:
        """Number the stretches that stay whole, from the runs of one value. All are in order."""

    @abstractmethod
    def contrasts(self, y: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Return what the verdict's test sets against the ranked outputs within each cell."""

    @abstractmethod
    def exchange(self, cells: np.ndarray, order: np.ndarray, rng: Any) -> np.ndarray:
        """Draw a permutation within the cells that keeps what the null hypothesis allows."""

    def weights(self, y: np.ndarray) -> np.ndarray:
        """Return weights with a mean of one, under which the strata count alike."""
        counts = np.bincount(strata := self.strata(y))
        return len(y) / (np.count_nonzero(counts) * counts[strata])
