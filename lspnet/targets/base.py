"""The one object that knows what kind of thing is predicted."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lspnet.errors import UsageError

from .dependence import Dependence
from .scoring import Scoring
from .solving import Solving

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

    @property
    @abstractmethod
    def scoring(self) -> Scoring: ...

    @property
    @abstractmethod
    def dependence(self) -> Dependence: ...

    @property
    @abstractmethod
    def solving(self) -> Solving: ...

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

    # Labels of a study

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

    def weights(self, y: np.ndarray) -> np.ndarray:
        """Return weights with a mean of one, under which the strata count alike."""
        counts = np.bincount(strata := self.strata(y))
        return len(y) / (np.count_nonzero(counts) * counts[strata])
