"""Turns events that last into stretches that have one label each."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lspnet.errors import listing

from ..config import DataConfig
from ..recording import Event, Recording
from .events import assign_roles, class_events
from .sleep import is_unscored, sleep_stage

Labelled = tuple[Event, str]
_START, _END = (
    re.compile(rf"(?i)[ _:-]+({words})$|^({words})([ _-]of)?[ _:-]+")
    for words in ("starts?|begins?|onset|on", "ends?|stops?|offset|off")
)
_SCORING_EPOCH = 30.0  # seconds


def _span(event: Event, sfreq: float) -> tuple[int, int]:
    start = round(event.onset * sfreq)
    return start, start + round(event.duration * sfreq)


def _lasts(event: Event) -> bool:
    return bool(event.duration and np.isfinite(event.onset))


def _over(event: Event, start: int, stop: int, sfreq: float) -> Event:
    return replace(event, onset=start / sfreq, duration=(stop - start) / sfreq)


def _uncovered(events: Sequence[Event], name: str, n_samples: int, sfreq: float) -> list[Event]:
    """Return an event of that name for each stretch that no event covers."""
    gaps, reached = [], 0
    for start, stop in [*sorted(_span(e, sfreq) for e in events if _lasts(e)), (n_samples, 0)]:
        if min(start, n_samples) > reached + 1:  # a single sample comes from rounding
            gaps.append(_over(Event(name), reached, min(start, n_samples), sfreq))
        reached = max(reached, stop)
    return gaps


def give_meaning(recording: Recording, config: DataConfig) -> None:
    """Say which events are classes, and for windows, how long those without a duration last."""
    assign_roles(recording, [code for codes in config.classes_by_name.values() for code in codes])
    if config.window:
        recording.events = _closed(_until_the_next_stage(recording.events))


def _is_point(event: Event) -> bool:
    return event.role == "class" and not event.duration and bool(np.isfinite(event.onset))


def _until_the_next_stage(events: list[Event]) -> list[Event]:
    """The last stage lasts as long as the shortest. Bare numbers could be any codes."""
    stages = [e for e in events if _is_point(e) and sleep_stage(e.label)]
    kinds = {sleep_stage(event.label) for event in stages if not event.label.isdecimal()}
    if "wake" not in kinds or len({event.label for event in stages}) < 2:
        return events
    ends = np.unique([e.onset for e in events if sleep_stage(e.label) or is_unscored(e.label)])
    ends = np.r_[ends, ends[-1] + np.diff(ends).min(initial=_SCORING_EPOCH)]
    lengths = {id(e): ends[ends.searchsorted(e.onset, "right")] - e.onset for e in stages}
    return [replace(e, duration=float(lengths[id(e)])) if id(e) in lengths else e for e in events]


def _closed(events: list[Event]) -> list[Event]:
    """Let a mark last until the one that names its end, as `seizure` does until `seizure end`."""
    events, opened = list(events), dict[str, int]()
    points = (index for index, event in enumerate(events) if _is_point(event))
    for index in sorted(points, key=lambda index: events[index].onset):
        event = events[index]
        if (stem := _END.sub("", event.label)) == event.label:
            opened[_START.sub("", stem).casefold()] = index
        elif (first := opened.pop(stem.casefold(), None)) is not None:
            start = events[first]
            name, length = _START.sub("", start.label), event.onset - start.onset
            events[first] = replace(start, label=name, code=start.label, duration=length)
            events[index] = replace(event, role="note")
    return events


def with_background(recording: Recording, given: str | None, sfreq: float) -> list[Event]:
    """Return the events that are classes, and the background that the user or the format names."""
    events, own = class_events(recording), recording.background
    if not (name := given or own) or recording.why_unlabelled or recording.is_epoched:
        return events
    events = [replace(event, label=name) if event.label == own else event for event in events]
    points = [replace(event, duration=3 / sfreq) for event in events if _is_point(event)]
    if points:
        recording.notes.append(
            f"{listing(dict.fromkeys(e.label for e in points), 5)} has no duration and no end "
            f"mark, so the time after it counts as {name}; give it either"
        )
    events += _uncovered(events + points, name, recording.samples.shape[-1], sfreq)
    return sorted(events, key=lambda event: np.nan_to_num(event.onset, nan=np.inf))


def without_overlaps(labelled: Sequence[Labelled], sfreq: float) -> tuple[list[Labelled], int]:
    """Join overlapping events of one class, and between classes let the shorter event win.

    Time that equally long events dispute gets no label. Also return how many events were cut.
    """
    lasting = sorted(
        (*_span(event, sfreq), index) for index, (event, _) in enumerate(labelled) if _lasts(event)
    )
    spans: list[list[int]] = []
    latest: dict[str, list[int]] = {}
    for start, stop, index in lasting:
        previous = latest.get(label := labelled[index][1])
        if previous and start < previous[1] - 1:
            previous[1] = max(previous[1], stop)
        else:
            latest[label] = [start, stop, index]
            spans.append(latest[label])

    rivals, active = defaultdict(list), list[list[int]]()
    for span in spans:
        active = [other for other in active if other[1] > span[0] + 1]
        for other in active:
            for a, b in ((span, other), (other, span)):
                if b[1] - b[0] <= a[1] - a[0]:
                    rivals[a[2]].append(b)
        active.append(span)
    pieces = {index: [pair] for index, pair in enumerate(labelled) if not _lasts(pair[0])}
    for start, stop, index in spans:
        (event, label), pieces[index] = labelled[index], []
        for first, last, _ in [*sorted(rivals.get(index, [])), [stop, stop, 0]]:
            if first > start:
                pieces[index].append((_over(event, start, first, sfreq), label))
            start = max(start, last)
    kept = [piece for index in sorted(pieces) for piece in pieces[index]]
    return sorted(kept, key=lambda pair: pair[0].onset) if rivals else kept, len(rivals)
