"""Which events are classes, for every format."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from lspnet.errors import UsageError, listing

from ..names import event_matches
from ..recording import Event, Recording, Role

_PART = "(trial|run|block|recording|session|experiment|task)"
_EDGE = "(start|begin|end|stop)(s|ed)?"
_ROLES: dict[Role, str] = {
    "break": r"boundary|-99|new segment.*|dc correction.*|edge( .*)?|bad boundary",
    "bad": r"bad.*",  # MNE's rule
    "note": r"n/a|time 0(/.*)?|/muse/.*|syncstatus/.*|sync ?(on|off)|sleep stage \?|movement time",
    "cue": rf"{_PART}[ _-]?{_EDGE}|{_EDGE}[ _-]?(of[ _-])?{_PART}",
}
# BioSig's table of event codes, which the BCI competitions use.
_GRAZ_CUES = {*range(769, 781), 783}
_GRAZ_ROLES: dict[int, Role] = {
    1023: "rejected",
    32766: "break",
    **dict.fromkeys((276, 277, 768, 781, 785, 786, 800, 1072, *range(1077, 1082)), "cue"),
}
EVENTS_PAST_THE_END = "some of its events lie beyond its end, so it may have been cut short"
_NO_MARKER = ("", "nan", "n/a", "na")
_SHORTEST_STATE = 0.5  # seconds


def role_by_name(name: str) -> Role:
    key = name.strip().casefold()
    return next((role for role, names in _ROLES.items() if re.fullmatch(names, key)), "class")


def assign_roles(recording: Recording, named: list[str]) -> None:
    """``named`` are the events that the user asks for, and so are classes whatever their name."""
    numbers = {int(e.label) for e in recording.events if e.label.isdecimal()}
    by_code = _GRAZ_ROLES if 768 in numbers and numbers & _GRAZ_CUES else {}

    def role(event: Event) -> Role:
        if event.role != "class":
            return event.role
        if event.label.isdecimal():
            return by_code.get(int(event.label), "class")
        return role_by_name(event.label)

    events = [replace(event, role=role(event)) for event in recording.events]
    starts = np.array([e.onset for e in events if by_code and e.label == "768"] + [np.inf])
    has_classes = any(event.role == "class" for event in events)
    for index, event in enumerate(events):
        is_asked_for = event.role != "break" and any(event_matches(event, n) for n in named)
        if is_asked_for or (event.role == "cue" and not has_classes):
            events[index] = replace(event, role="class")
        elif event.role == "rejected" and event.duration < _SHORTEST_STATE:  # it means the trial
            until = starts[starts > event.onset + _SHORTEST_STATE].min()
            events[index] = replace(event, duration=until - event.onset)
    doubtful = {e.label for e in events if e.role == "bad" and not re.match("(?i)bad[_ ]", e.label)}
    if doubtful:
        recording.notes.append(
            f"{listing(sorted(doubtful))} is taken to mark bad data, as in MNE; if it is a class, "
            "name it in data.events"
        )
    end = recording.samples.shape[-1] / (recording.sfreq or np.nan)
    if any(event.role == "class" and event.onset > end for event in events):
        recording.notes.append(EVENTS_PAST_THE_END)
    recording.events = events


def class_events(recording: Recording) -> list[Event]:
    return [event for event in recording.events if event.role == "class"]


def marker_events(markers: list[str], sfreq: float, may_be_states: bool = True) -> list[Event]:
    """An event for each run of one marker. Zero is a state like any other, or else no marker."""
    values = np.array(markers)
    starts = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])
    runs = [
        (markers[start], start, length)
        for start, length in zip(starts, np.diff(starts, append=len(values)), strict=True)
        if markers[start].casefold() not in _NO_MARKER
    ]
    held = [length for label, _, length in runs if label != "0"]
    is_binary = len({label for label, _, _ in runs}) == 2
    are_states = held and np.median(held) >= max(2, _SHORTEST_STATE * sfreq)
    zero: Role = "class" if are_states and (may_be_states or is_binary) else "note"
    return [
        Event(label, None, start / sfreq, (n > 1) * n / sfreq, zero if label == "0" else "class")
        for label, start, n in runs
    ]


def trigger_events(codes: np.ndarray, sfreq: float) -> list[Event]:
    """An event for each change of a trigger channel. Bits that are always set are no code."""
    values, counts = np.unique(codes, return_counts=True)
    commonest = values[counts.argmax()]
    # A channel may start with a few zeros, before it takes its idle level.
    returns_to_zero = np.count_nonzero((codes[1:] == 0) & (codes[:-1] != 0)) > 1
    idle = 0 if returns_to_zero or (0 in values and counts.max() < len(codes) / 2) else commonest
    onsets = np.flatnonzero((codes != idle) & (codes != 0) & (np.diff(codes, prepend=idle) != 0))
    mask = idle if (codes[onsets] & idle == idle).all() else 0
    return [
        Event(str(codes[i] & ~mask), str(codes[i]) if mask else None, i / sfreq) for i in onsets
    ]


def relabel(recording: Recording, labels: list[str], where: str) -> None:
    """Give the labels of a separate file to the trials, or to the one set of events that fits."""
    if recording.is_epoched:
        if len(labels) != len(recording.samples):
            raise UsageError(
                f"{where} has {len(labels)} labels for the {len(recording.samples)} trials of "
                f"{recording.name}. Give one for each."
            )
        recording.events = [Event(label) for label in labels]
        recording.class_order = recording.codebook = []
        return
    counts = Counter(event.label for event in class_events(recording))
    fitting = [name for name, count in counts.items() if count == len(labels)]
    chosen = list(counts) if counts.total() == len(labels) else fitting[: len(fitting) == 1]
    if not chosen:
        raise UsageError(
            f"{where} has {len(labels)} labels, and {recording.name} has the events "
            f"{listing(f'{name} ({n})' for name, n in counts.items())}. Give a label for each "
            "event, each of one kind or each 30 s, or give their times too in data.events_file."
        )
    remaining = iter(labels)

    def labelled(event: Event) -> Event:
        if event.role != "class":
            return event
        if event.label in chosen:
            return replace(event, label=next(remaining), code=None)
        return replace(event, role="note")

    recording.events = [labelled(e) for e in sorted(recording.events, key=lambda e: e.onset)]
