"""From the windows of a recording to events and stages with an onset and a duration."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

_BRIDGED_WINDOWS, _MAX_BRIDGED_SECONDS = 2, 60


class Course(NamedTuple):
    """The windows of one recording, in order."""

    onsets: np.ndarray
    stretches: np.ndarray
    length: float  # seconds
    step: float

    def runs(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the first and the last window of each run of one value within a stretch."""
        ends = np.flatnonzero((values[1:] != values[:-1]) | (np.diff(self.stretches) != 0))
        firsts, lasts = np.r_[0, ends + 1], np.r_[ends, len(values) - 1]
        return firsts[: len(values)], lasts[: len(values)]

    def cells(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the time that each window stands for. Neighbours meet half way."""
        starts, stops = self.onsets.copy(), self.onsets + self.length
        joined = np.flatnonzero(np.diff(self.stretches) == 0)
        starts[joined + 1] = stops[joined] = (stops[joined] + starts[joined + 1]) / 2
        return starts, stops

    def spans(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the value, the start and the end of each run."""
        (firsts, lasts), (starts, stops) = self.runs(values), self.cells()
        return values[firsts], starts[firsts], stops[lasts]


class Alarm(NamedTuple):
    start: float
    stop: float
    raised: float  # when its least duration had been reached
    confidence: float  # its mean probability


@dataclass(frozen=True)
class Detector:
    """Raises an alarm once the class has kept a probability of ``threshold`` for long enough."""

    event: str
    threshold: float
    least_duration: float  # seconds
    step: float  # between the windows that it was chosen on

    def n_windows(self, course: Course) -> int:
        return 1 + max(0, int(np.ceil((self.least_duration - course.length) / course.step - 1e-6)))

    def _long_runs(self, probabilities: np.ndarray, course: Course) -> list[tuple[int, int, int]]:
        """Return each run's first window, the one that raises its alarm, and its last."""
        is_above = probabilities >= self.threshold
        firsts, lasts = course.runs(is_above)
        raising = firsts + self.n_windows(course) - 1
        return np.c_[firsts, raising, lasts][is_above[firsts] & (raising <= lasts)].tolist()

    def is_raised(self, probabilities: np.ndarray, course: Course) -> np.ndarray:
        """For each window, from it and those before it alone."""
        raised = np.zeros(len(probabilities), bool)
        for _, raising, last in self._long_runs(probabilities, course):
            raised[raising : last + 1] = True
        return raised

    def alarms(self, probabilities: np.ndarray, course: Course) -> list[Alarm]:
        """A short dip does not end an alarm."""
        joined: list[list[int]] = []
        onsets, length = course.onsets, course.length
        bridged = length + min(_BRIDGED_WINDOWS * length, _MAX_BRIDGED_SECONDS) + 1e-6
        for first, raising, last in self._long_runs(probabilities, course):
            follows = joined and course.stretches[joined[-1][2]] == course.stretches[first]
            if follows and onsets[first] - onsets[joined[-1][2]] <= bridged:
                joined[-1][2] = last
            else:
                joined.append([first, raising, last])
        return [
            Alarm(
                *map(
                    float,
                    (
                        onsets[a],
                        onsets[c] + length,
                        onsets[b] + length,
                        probabilities[a : c + 1].mean(),
                    ),
                )
            )
            for a, b, c in joined
        ]
