"""The last step for files and streams alike: context, alarms, and the columns of the table."""

from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

from lspnet.targets.base import Target

from .context import Context
from .events import Course, Detector


@dataclass(frozen=True)
class Operating:
    """The class of interest, and the probability from which it is called."""

    positive: str
    threshold: float | None = None
    by_person: bool = False  # whether that is for the mean of a person's trials

    def columns(self, probabilities: Any, by_person: bool) -> dict[str, np.ndarray]:
        if self.threshold is None or by_person != self.by_person:
            return {}
        return {"positive": np.asarray(probabilities[f"p_{self.positive}"]) >= self.threshold}


def at_prevalence(risks: np.ndarray, assumed: float, prevalence: float) -> np.ndarray:
    """Move risks from the share of the class that they assume to another, by Bayes' rule."""
    raised = risks * prevalence / assumed
    return raised / (raised + (1 - risks) * (1 - prevalence) / (1 - assumed))


@dataclass(frozen=True)
class Along:
    """What a model has learned beyond single trials: context, alarms and a threshold."""

    context: Context = Context()
    detector: Detector | None = None
    operating: Operating | None = None

    def stored(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_stored(cls, context: dict[str, Any], detector: Any, operating: Any = None) -> Self:
        alarms = Detector(**detector) if detector else None
        return cls(Context(**context), alarms, Operating(**operating) if operating else None)

    @property
    def step(self) -> float | None:
        """A detector keeps to the step that its least duration was chosen with."""
        return self.detector.step if self.detector else None

    def n_earlier(self, course: Course) -> int:
        """How many earlier windows a decision depends on."""
        for_alarm = self.detector.n_windows(course) if self.detector else 0
        return self.context.n_neighbours(course.step) + for_alarm

    def columns(self, outputs: np.ndarray, course: Course, target: Target) -> dict[str, np.ndarray]:
        """Return ``predicted`` and the columns that follow it."""
        outputs = self.context.apply(outputs, course.stretches, course.step)
        columns = {"predicted": target.predicted(outputs), **target.output_columns(outputs)}
        if self.detector:
            columns["alarm"] = self.detector.is_raised(columns[f"p_{self.detector.event}"], course)
        return columns | (self.operating.columns(columns, False) if self.operating else {})


def time_columns(course: Course) -> dict[str, np.ndarray]:
    return {"time": course.onsets.round(6), "time_end": (course.onsets + course.length).round(6)}


def with_rejected(columns: dict[str, Any], rejected: np.ndarray | None) -> dict[str, Any]:
    if rejected is None:
        return columns
    return {"predicted": columns["predicted"], "rejected": rejected, **columns}


def apart_from_rejected(stretches: np.ndarray, rejected: np.ndarray) -> np.ndarray:
    """A rejected window was a gap in training, so it is no neighbour of any other."""
    ends = (np.diff(stretches) != 0) | rejected[1:] | rejected[:-1]
    return np.r_[0, ends].cumsum()[: len(stretches)]
