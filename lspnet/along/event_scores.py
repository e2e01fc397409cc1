"""Scores alarms by SzCORE's rules, and chooses a detector by them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring

from lspnet.targets.scoring import mean_of_known

from .events import Alarm, Course, Detector

THRESHOLDS = special.expit(np.arange(-3, 12.1, 0.5)).tolist()
_WINDOW_COUNTS, _LONGEST_SECONDS = (1, 2, 3, 4, 6, 8, 12, 16), 60
_AS_GOOD = 0.01  # in F1
_RATE, _DAY = 10, 86400  # timescoring works at 10 Hz
_RULES = EventScoring.Parameters()


class Counts(NamedTuple):
    n_events: float
    n_found: float
    n_false: float
    seconds: float
    background: float  # seconds without an event
    background_in_alarm: float


@dataclass
class Track:
    """One recording's held-out probabilities of the event, and its true events."""

    name: str
    subject: str
    course: Course
    probabilities: np.ndarray
    reference: list[tuple[float, float]]
    rows: np.ndarray  # of its windows, among the trials
    weight: float = 1.0  # below one where repeats test it several times
    _scored: dict[Any, tuple[Counts, Any]] = field(default_factory=dict)

    @property
    def covered(self) -> np.ndarray:
        """The start and end of each stretch that has decisions, shape (n_stretches, 2)."""
        return np.c_[self.course.spans(self.course.stretches)[1:]]

    def score(self, alarms: Sequence[Alarm]) -> tuple[Counts, list[tuple[float, float]]]:
        """Return the counts, and the true events as the rules merge and split them."""
        spans = tuple(alarm[:2] for alarm in alarms)
        if spans not in self._scored:
            covered = self.covered
            zero, end = min([covered[0, 0], *(a for a, _ in self.reference)]), covered[-1, 1]
            n_samples = round(_RATE * (max([end, *(b for _, b in self.reference)]) - zero)) + 1
            true, said, decided = (
                Annotation([(a - zero, b - zero) for a, b in own], _RATE, n_samples)
                for own in (self.reference, spans, covered)
            )
            found, background = EventScoring(true, said, _RULES), decided.mask & ~true.mask
            masks = (decided.mask, background, background & said.mask)
            seconds = (np.count_nonzero(mask) / _RATE for mask in masks)
            events = [(a + zero, b + zero) for a, b in found.ref.events]
            self._scored[spans] = Counts(found.refTrue, found.tp, found.fp, *seconds), events
        return self._scored[spans]

    def latencies(self, alarms: Sequence[Alarm]) -> list[float]:
        """For each event that was found, the seconds from its onset until its alarm was raised."""
        touching = (
            [
                alarm.raised - start
                for alarm in alarms
                if alarm.stop > start - _RULES.toleranceStart
                and alarm.start < stop + _RULES.toleranceEnd
            ]
            for start, stop in self.score(alarms)[1]
        )
        return [max(own[0], -_RULES.toleranceStart) for own in touching if own]


def _ratio(a: float, b: float) -> float:
    return a / b if b else np.nan


def _total(tracks: Sequence[Track], alarms: Sequence[list[Alarm]]) -> Counts:
    pairs = zip(tracks, alarms, strict=True)
    return Counts(*np.sum([np.multiply(t.score(own)[0], t.weight) for t, own in pairs], 0).tolist())


def _rates(counts: Counts) -> dict[str, float]:
    n_events, n_found, n_false = counts[:3]
    return {
        "sensitivity": _ratio(n_found, n_events),
        "precision": _ratio(n_found, n_found + n_false),
        "f1": _ratio(2 * n_found, n_found + n_false + n_events),
        "false_alarms_per_day": _ratio(_DAY * n_false, counts.seconds),
    }


def _sizes(counts: Counts) -> dict[str, float]:
    return {
        **{key: round(getattr(counts, key), 6) for key in ("n_events", "n_found", "n_false")},
        "background_hours": counts.background / 3600,
        "background_in_alarm": _ratio(counts.background_in_alarm, counts.background),
    }


def event_scores(tracks: Sequence[Track], alarms: Sequence[list[Alarm]]) -> dict[str, Any]:
    """Sum the counts within each person, and average the scores over the people."""
    by_subject, subjects = defaultdict(list), list[dict[str, Any]]()
    for track, own in zip(tracks, alarms, strict=True):
        by_subject[track.subject].append((track, own))
    for subject, pairs in by_subject.items():
        counts = _total(*zip(*pairs, strict=True))
        latency = mean_of_known(
            [seconds for track, own in pairs for seconds in track.latencies(own)]
        )
        subjects.append(
            {"subject": subject, **_rates(counts), "latency": latency, **_sizes(counts)}
        )
    counts = _total(tracks, alarms)
    means = {
        name: mean_of_known([row[name] for row in subjects])
        for name in (*_rates(counts), "latency")
    }
    return {**means, **_sizes(counts), "subjects": subjects}


def choose_detector(tracks: Sequence[Track], usual: Detector) -> Detector:
    """Return the threshold and least duration with the best F1 on these held-out recordings.

    The rules forgive an alarm that never ends if events are frequent, so the share of background
    under alarm is taken off. Of those that are as good, a short duration answers soonest. So the
    second shortest that is good over a wide range of thresholds is taken, with the middle of those.
    """
    length, step = tracks[0].course.length, tracks[0].course.step
    durations = [length + (n - 1) * step for n in _WINDOW_COUNTS]
    durations = [seconds for seconds in durations if seconds <= max(length, _LONGEST_SECONDS)]
    grid = [[replace(usual, threshold=t, least_duration=d) for d in durations] for t in THRESHOLDS]

    def merit(detector: Detector) -> float:
        counts = _total(tracks, [detector.alarms(t.probabilities, t.course) for t in tracks])
        return _rates(counts)["f1"] - counts.background_in_alarm / max(counts.background, 1)

    merits = np.nan_to_num([[merit(detector) for detector in row] for row in grid])
    if merits.max() <= 0:
        return usual
    is_good, thresholds = merits >= merits.max() - _AS_GOOD, np.array(THRESHOLDS)
    widths = np.gradient(thresholds) @ is_good
    column = np.flatnonzero(widths >= widths.max() / 2)[:2][-1]
    rows = np.flatnonzero(is_good[:, column])
    middle = thresholds[rows[[0, -1]]].mean()
    return grid[rows[abs(thresholds[rows] - middle).argmin()]][column]
