"""Turns events that last into stretches that have one label each."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..recording import Event, Recording
from .events import class_events

Labelled = tuple[Event, str]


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


def with_background(recording: Recording, given: str | None, sfreq: float) -> list[Event]:
    """Return the events that are classes, and the background that the user or the format names."""
    events, own = class_events(recording), recording.background
    if not (name := given or own) or recording.why_unlabelled or recording.is_epoched:
        return events
    events = [replace(event, label=name) if event.label == own else event for event in events]
    events += _uncovered(events, name, recording.samples.shape[-1], sfreq)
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
