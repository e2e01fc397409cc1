"""The last step for files and streams alike: context, alarms, and the columns of the table."""

from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

from lspnet.targets.base import Target

from .context import Context
from .events import Course, Detector


@dataclass(frozen=True)
class Along:
    """What a model has learned of the course of a recording."""

    context: Context = Context()
    detector: Detector | None = None

    def stored(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_stored(cls, context: dict[str, Any], detector: dict[str, Any] | None) -> Self:
        return cls(Context(**context), Detector(**detector) if detector else None)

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
        return columns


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
