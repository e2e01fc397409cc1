"""The names of the scores, the test predictions that they are computed from, and how."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lspnet.grouping import numbered

if TYPE_CHECKING:
    from torch import Tensor


class Score(NamedTuple):
    title: str
    sign: int = 1  # -1 where lower is better


SCORES = {
    "accuracy": Score("Accuracy"),
    "balanced_accuracy": Score("Balanced accuracy"),
    "roc_auc": Score("ROC-AUC"),
    "r2": Score("R²"),
    "mae": Score("Mean absolute error", -1),
    "r": Score("Correlation"),
}


def in_a_sentence(name: str) -> str:
    title = SCORES[name].title
    return title.lower() if title[1].islower() else title


def mean_of_known(values: Any) -> float:
    """Average the scores that are defined. Return NaN if none is."""
    return float(np.nanmean(values)) if np.isfinite(values).any() else np.nan


def headline_of(metrics: Any) -> str:
    """The score of the verdict. Formats 1 and 2 do not name it."""
    return metrics.get("metric", "balanced_accuracy")


@dataclass(frozen=True)
class Tested:
    """A row for each test prediction."""

    y: np.ndarray
    outputs: np.ndarray  # (n_rows, n_outputs)
    units: np.ndarray  # the groups
    clusters: np.ndarray | None  # the subjects or sessions that the score is to hold beyond
    folds: np.ndarray
    reciprocity: float  # see splits.reciprocity
    parts: np.ndarray | None = None  # subjects that train apart, and whose scores are averaged
    are_trials: bool = True  # whether the groups are single trials, perhaps tested repeatedly
    training_means: np.ndarray | None = None  # of y, in the row's fold

    @property
    def part_ids(self) -> np.ndarray:
        return np.zeros(len(self.y), int) if self.parts is None else numbered(self.parts)


class Scoring(ABC):
    """How the outputs for one kind of target are scored."""

    headline: str
    names: tuple[str, ...]
    nominal_chance: float  # of the headline score, before any trial is seen
    of_a_subject: str  # the score that has a meaning within any one subject
    # The score that needs no threshold and no scale: its name, chance, and least notable value.
    association: tuple[str, float, float]

    @abstractmethod
    def scores(
        self, y: np.ndarray, outputs: np.ndarray, folds: np.ndarray | None = None
    ) -> dict[str, float]:
        """Score some rows. ``folds`` tells which model gave each."""

    @abstractmethod
    def overall(self, name: str, tested: Tested) -> float:
        """Score all test predictions."""

    @abstractmethod
    def interval(self, name: str, score: float, tested: Tested) -> list[float]:
        """Return the 95 % interval, which counts groups and not trials."""

    @abstractmethod
    def widest(self, name: str) -> list[float]:
        """Return the interval of a score of which nothing is known."""

    @abstractmethod
    def chance(self, tested: Tested) -> dict[str, float]:
        """Return each score for a model that sees no EEG."""

    @abstractmethod
    def details(self, tested: Tested, score: float, seconds: float) -> dict[str, Any]:
        """Return the further entries of metrics.json. A selection takes so many ``seconds``."""

    @abstractmethod
    def curves(self, y: np.ndarray, outputs: np.ndarray, is_balanced: bool) -> dict[str, Any]:
        """Return the entries that the report's figures are drawn from."""

    @abstractmethod
    def people(self, names: list[str], people: Tested) -> dict[str, Any]:
        """Return the further entries for one prediction of each person."""

    @abstractmethod
    def guesses(self, ids: np.ndarray, y: np.ndarray, asked: np.ndarray) -> np.ndarray:
        """Return outputs for the ids ``asked``, from the training trials' ids alone."""

    @abstractmethod
    def score_guesses(self, tested: Tested) -> float:
        """Return the headline score of outputs that came from `guesses`."""

    @abstractmethod
    def lucky_guess(self, tested: Tested) -> float:
        """Return the headline score that guesses hardly exceed by luck."""

    @abstractmethod
    def ordering(self, outputs: np.ndarray) -> np.ndarray:
        """Return what the verdict's test ranks the trials by, shaped like ``outputs``."""

    def as_terms(self, outputs: np.ndarray) -> np.ndarray:
        """Return the outputs on the scale on which a linear model would add to them."""
        return outputs

    @abstractmethod
    def ranked_by(self, logits: "Tensor") -> "Tensor":
        """Do what `ordering` does, for (n_outputs, ...). Of two classes, the second suffices."""

    @abstractmethod
    def associations(self, values: "Tensor", ranks: "Tensor", y: np.ndarray) -> "Tensor":
        """Return the score of ``association`` at each point, from `ranked_by` and its ranks.

        Both are (n_rows, n_points, n_trials), and the ranks lie between -1/2 and 1/2.
        """

    @abstractmethod
    def association_error(self, scores: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return roughly the standard error of those scores, for independent items ``y``."""

    @abstractmethod
    def fall(
        self, before: np.ndarray, after: np.ndarray, y: np.ndarray, swap: tuple[Any, Any]
    ) -> np.ndarray:
        """Return how far each output worsened. ``swap`` holds the rows of y: own and donors'."""
