"""The events or stages of one recording, from its decided windows."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lspnet.data.meaning.events import class_events
from lspnet.data.meaning.sleep import STAGES
from lspnet.data.meaning.timeline import Timeline
from lspnet.data.recording import Recording
from lspnet.targets.class_scores import kappa

from .events import Course, Detector
from .faults import FLAT
from .sleep import are_sleep_stages, night_statistics, stage_of
from .sliding import Undecided

_SEIZURE = re.compile(r"(?i)seiz(ures?)?|sz|ictal")
Row = tuple[float, float, str, float]  # start, stop, class and confidence


@dataclass
class Findings:
    name: str
    seconds: float
    start: Any  # the date and time of the first sample, if known
    rows: list[Row]
    covered: list[list[float]]
    undecided: list[Undecided]
    night: dict[str, Any] = field(default_factory=dict)


def is_seizure(name: str) -> bool:
    return bool(_SEIZURE.fullmatch(name))


def find(
    recording: Recording,
    course: Course,
    columns: Mapping[str, np.ndarray],
    undecided: Sequence[Undecided],
    detector: Detector | None,
    class_names: list[str],
) -> Findings:
    """``columns`` are those of the table of predictions. Without a detector, find stages."""
    keep, undecided = ~columns.get("rejected", np.zeros(len(course.onsets), bool)), [*undecided]
    if len(keep):
        runs = zip(*course._replace(stretches=0 * keep).spans(keep), strict=True)
        undecided += [Undecided(a, b, "exceeds data.reject") for kept, a, b in runs if not kept]
    # A stretch shows as flat only after a while, so a window may hold its beginning.
    for start, stop, _ in (own for own in undecided if own.reason == FLAT):
        keep &= (course.onsets + course.length <= start + 1e-6) | (course.onsets >= stop - 1e-6)
    course = course._replace(onsets=course.onsets[keep], stretches=course.stretches[keep])
    columns = {name: values[keep] for name, values in columns.items()}
    covered = np.c_[course.spans(course.stretches)[1:]].tolist()
    undecided = _the_rest(covered, undecided, recording.seconds)
    found = Findings(recording.name, recording.seconds, recording.start, [], covered, undecided)
    if detector:
        alarms = detector.alarms(columns[f"p_{detector.event}"], course)
        found.rows = [(a.start, a.stop, detector.event, a.confidence) for a in alarms]
    elif keep.any():
        predicted = columns["predicted"]
        names, starts, stops = spans = course.spans(predicted)
        means = [
            columns[f"p_{predicted[a]}"][a : b + 1].mean() for a, b in np.c_[course.runs(predicted)]
        ]
        found.rows = list(zip(starts.tolist(), stops.tolist(), names.tolist(), means, strict=True))
        if are_sleep_stages(class_names):
            found.night = night = night_statistics(*spans, class_names)
            night["unstaged"] += recording.seconds / 60 - night["time_in_bed"]
            night["kappa"] = _kappa(recording, course, predicted, class_names)
    return found


def _the_rest(
    covered: list[list[float]], known: Sequence[Undecided], seconds: float
) -> list[Undecided]:
    """Give all the time that no decision covers one reason each, so that the two add up."""
    edges = np.unique([0, seconds, *np.ravel(covered), *(t for own in known for t in own[:2])])
    edges = edges[np.r_[True, np.diff(edges) > 1e-6] & (edges >= 0) & (edges <= seconds + 1e-6)]
    middles = (edges[:-1] + edges[1:]) / 2
    reasons = np.full(len(middles), "too short for a window", object)
    for start, stop, reason in [*known, *([*own, ""] for own in covered)]:
        reasons[slice(*middles.searchsorted([start, stop]))] = reason
    firsts = np.flatnonzero(np.r_[True, reasons[1:] != reasons[:-1]])
    spans = zip(
        edges[firsts].tolist(), edges[[*firsts[1:], -1]].tolist(), reasons[firsts], strict=True
    )
    breaks = [own for own in known if own.stop - own.start <= 1e-6]  # they take no time
    return sorted([Undecided(*own) for own in spans if own[2]] + breaks)


def _kappa(
    recording: Recording, course: Course, predicted: np.ndarray, class_names: list[str]
) -> float:
    """Compare with the stages that the recording came with. It is NaN without the model's own."""
    rate = recording.sfreq or 1.0
    timeline, middles = Timeline(recording, rate, rate), course.onsets + course.length / 2
    true, known = np.full(len(middles), "", object), set(map(stage_of, class_names))
    stages = known | set(STAGES)
    for event in class_events(recording):
        if (stage := stage_of(event.label)) in stages and np.isfinite(event.onset):
            true[slice(*middles.searchsorted(timeline.span(event)))] = stage
    if not set(true) <= {"", *known}:
        return np.nan
    said = np.array([stage_of(str(name)) for name in predicted])
    return kappa(true[true != ""].astype(str), said[true != ""])
