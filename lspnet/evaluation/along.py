"""Learns context and a detector from held-out outputs, and scores events and nights."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lspnet.along.context import Context, Direction
from lspnet.along.decisions import Along
from lspnet.along.event_scores import THRESHOLDS, Track, choose_detector, event_scores
from lspnet.along.events import Alarm, Detector
from lspnet.along.sleep import night_statistics
from lspnet.models.base import FitContext, inner_splits
from lspnet.targets.scoring import Tested

from .config import EvaluationConfig
from .courses import Courses
from .overlap import Overlap
from .splits import Split
from .units import time_stretches, unit_ids

_INNER_FOLDS = 3
_CHEAP_F1 = 0.7
_LEAST_PARTS = 10  # over which the gain of a context is judged


def _tracks(courses: Courses, event: str, rows: np.ndarray, outputs: np.ndarray) -> list[Track]:
    trials = courses.trials
    column = outputs[:, trials.class_names.index(event)]
    return [
        Track(
            courses.name_of(rows[own[0]]),
            str(trials.subjects[rows[own[0]]]),
            course,
            column[own],
            courses.true_events(event, rows[own]),
            rows[own],
        )
        for own, course in courses.by_recording(rows)
    ]


def inner_recordings(
    courses: Courses, config: EvaluationConfig, rows: np.ndarray, seed: int
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Split training rows by subjects or recordings, or if those are too few, by time."""
    trials, overlap = courses.trials, Overlap(courses.trials)
    if not config.event and courses.are_cut_by_labels:
        return []
    strata, atoms = trials.strata, np.arange(len(trials)) if trials.atoms is None else trials.atoms
    people = [trials.subjects[rows]] if config.holds_people_out else []
    units = [unit_ids(trials)[rows]] if trials.unit in ("subject", "file") else []
    stretches = time_stretches(trials, rows, 2 * _INNER_FOLDS)
    for groups in (*people, *units, courses.owners[rows], stretches):
        pairs = []
        for train, test in inner_splits(strata[rows], FitContext(seed, groups), _INNER_FOLDS):
            train, test = overlap.apart_from(rows[train], rows[test]), rows[test]
            train = train[~np.isin(atoms[train], atoms[test])]  # a block may reach over a cut
            pairs += [(train, test)] * (set(strata[train]) == set(strata[rows]))
        if {label for _, test in pairs for label in strata[test]} == set(strata[rows]):
            return pairs
    return []


def learn_along(
    courses: Courses,
    direction: Direction,
    event: str | None,
    held_out: Sequence[tuple[np.ndarray, np.ndarray]],
) -> Along:
    """``held_out`` has the rows and the outputs of each inner fold, of training trials alone."""
    context = Context(direction, 0.0, courses.step, courses.gap)
    if held_out and direction != "none" and not courses.are_cut_by_labels:
        context = _chosen_context(courses, context, held_out)
    if not event:
        return Along(context)
    tracks = [
        track
        for rows, outputs in held_out
        for track in _tracks(courses, event, rows, courses.with_context(context, rows, outputs))
    ]
    usual = Detector(event, 0.5, courses.length + courses.step, courses.step)
    return Along(context, choose_detector(tracks, usual) if tracks else usual)


def _chosen_context(
    courses: Courses, context: Context, held_out: Sequence[tuple[np.ndarray, np.ndarray]]
) -> Context:
    trials, target, scorer = courses.trials, courses.trials.target, courses.trials.target.scoring
    parts, n_stretches = [], 0
    for rows, outputs in held_out:
        order, stretches = courses.arranged(rows)
        parts.append((rows[order], outputs[order], stretches + n_stretches))
        n_stretches += stretches[-1] + 1
    rows, outputs, stretches = map(np.concatenate, zip(*parts, strict=True))
    y, n_recordings = trials.y[rows], len(set(courses.owners[rows]))
    ids = time_stretches(trials, rows, -(-_LEAST_PARTS // n_recordings))
    truth, weights = target.design(y), target.weights(y)
    return context.chosen(
        outputs,
        stretches,
        errors=lambda own: np.bincount(ids, weights * ((own - truth) ** 2).sum(1)),
        score=lambda own: scorer.overall(scorer.headline, Tested(y, own, ids, None, 0 * ids, 0)),
    )


def score_events(
    courses: Courses,
    splits: Sequence[Split],
    predictions: Sequence[np.ndarray],
    detectors: Sequence[Detector],
) -> dict[str, Any]:
    """Return ``events`` of metrics.json. Each fold has the detector that it chose itself."""
    n_tests = np.bincount(np.concatenate([split.test for split in splits]))
    pairs = [
        (track, detector)
        for split, outputs, detector in zip(splits, predictions, detectors, strict=True)
        for track in _tracks(courses, detector.event, split.test, outputs)
    ]
    tracks = [track for track, _ in pairs]
    for track in tracks:
        track.weight = 1 / n_tests[track.rows].mean()

    def alarms(**changes: Any) -> list[list[Alarm]]:
        return [replace(own, **changes).alarms(t.probabilities, t.course) for t, own in pairs]

    points = [event_scores(tracks, alarms(threshold=threshold)) for threshold in THRESHOLDS]
    timelines: dict[tuple[str, float], Any] = {}
    for track, own in zip(tracks, raised := alarms(), strict=True):
        spans = {
            "covered": track.covered,
            "true": track.reference,
            "detected": [a[:2] for a in own],
        }
        timelines.setdefault(
            (track.name, track.course.onsets[0]), {"recording": track.name, **spans}
        )
    return {
        "event": detectors[0].event,
        **event_scores(tracks, raised),
        "f1_of_a_constant_alarm": event_scores(tracks, alarms(threshold=0, least_duration=0))["f1"],
        "thresholds": [detector.threshold for detector in detectors],
        "least_durations": [detector.least_duration for detector in detectors],
        "curve": {key: [p[key] for p in points] for key in ("sensitivity", "false_alarms_per_day")},
        "timelines": [timelines[key] for key in sorted(timelines)],
    }


def little_background(events: dict[str, Any]) -> str | None:
    if not events["f1_of_a_constant_alarm"] >= max(events["f1"] - 0.1, _CHEAP_F1):
        return None
    return (
        f"An alarm that never ends would score an F1 of {events['f1_of_a_constant_alarm']:.2f} by "
        f"events, beside the model's {events['f1']:.2f}. These recordings hold too little "
        "background for scores by events to tell much. Add recordings without events."
    )


def score_nights(
    courses: Courses, splits: Sequence[Split], predictions: Sequence[np.ndarray]
) -> list[dict[str, Any]]:
    """Return the true and the predicted hypnogram of each recording, from its first test."""
    trials, nights = courses.trials, []
    rows, firsts = np.unique(np.concatenate([s.test for s in splits]), return_index=True)
    predicted = trials.target.predicted(np.concatenate(predictions)[firsts])
    for own, course in courses.by_recording(rows):
        night: dict[str, Any] = {"recording": courses.name_of(rows[own[0]])}
        true = trials.target.shown(trials.y[rows[own]])
        for side, names in {"true": true, "predicted": predicted[own]}.items():
            spans = course.spans(names)
            night[side] = {"hypnogram": spans, **night_statistics(*spans, trials.class_names)}
        nights.append(night)
    return nights
