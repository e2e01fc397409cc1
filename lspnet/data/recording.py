"""What a reader returns: the content of one file, continuous or already cut into trials."""

import warnings
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

import numpy as np

from .cleaning import Cleaning
from .clock import Clock
from .limits import check_size
from .preparation import Preparation

# Only a "class" becomes trials unless data.events names it. A "cue", such as the start of a trial,
# is a class where there is no other; a "note" never is. No trial overlaps "bad" or "rejected", and
# none spans a "break".
Role = Literal["class", "cue", "note", "bad", "rejected", "break"]
_LONGEST_STIMULUS = 10  # seconds; a longer event is a state, which holds on after a gap


@dataclass(frozen=True)
class Event:
    """A marker in a continuous recording, or the label of a trial.

    Times are in seconds of samples, so gaps do not count. The onset is NaN where there is none.
    """

    label: str
    code: str | None = None  # a second name, such as a trigger value
    onset: float = 0.0
    duration: float = 0.0
    role: Role = "class"
    columns: dict[str, str] = field(default_factory=dict, compare=False)  # of its row in a table


class LazySamples:
    """The samples of an ``mne.io.Raw``, which stay in their file until they are asked for."""

    ndim = 2

    def __init__(self, raw: Any) -> None:
        self.raw, self.shape = raw, (len(raw.ch_names), int(raw.n_times))
        self.size = self.shape[0] * self.shape[1]

    def __getitem__(self, index: Any) -> np.ndarray:
        """Take one channel, or ``[:, start:stop]``."""
        if not isinstance(index, tuple):
            return self.raw.get_data([index], verbose="error")[0]
        start, stop, _ = index[1].indices(self.shape[1])
        with warnings.catch_warnings(action="ignore"):
            return self.raw.get_data(start=start, stop=stop, verbose="error")

    def whole(self) -> np.ndarray:
        if file := self.raw.filenames[0]:
            check_size(Path(file), 8 * self.size)
        return self[:, :]


@dataclass
class Recording:
    samples: Any  # array or memory map: (n_channels, n_times) or (n_trials, n_channels, n_times)
    sfreq: float | None
    ch_names: list[str] | None = None
    is_eeg: list[bool] | None = None  # by the types that the file gives
    events: list[Event] = field(default_factory=list)
    tmin: float | None = None
    starts: np.ndarray | None = None  # of ready-cut trials in their recording, in seconds
    class_order: list[str] = field(default_factory=list)
    subjects: list[str] | str | None = None  # a list holds one for each trial
    sessions: list[str] | str | None = None
    name: str = ""
    folder: str | None = None  # the class, where there is a folder for each
    notes: list[str] = field(default_factory=list)
    clock: Clock | None = None  # where the file tells real time
    has_event_table: bool = False  # which may list nothing for this file
    awaits_labels: bool = False  # its events are placeholders for a file of labels beside it
    units: list[str] | None = None  # of the channels, as the file states them
    equipment: dict[str, str] = field(default_factory=dict)  # its format, and what else it states
    columns: dict[str, list[str] | str] = field(default_factory=dict)  # as for ``subjects``
    sample_units: list[str] | None = None  # what the samples are in now; empty where unknown
    bads: list[str] = field(default_factory=list)  # the channels that are marked as bad
    positions: dict[str, np.ndarray] = field(default_factory=dict)  # by electrode key
    start: datetime | None = None  # of the first sample
    first_time: float = 0.0  # MNE's first_samp, in seconds
    codebook: list[str] = field(default_factory=list)  # the names that its labels stand for
    has_given_labels: bool = False  # whether its reader took those of data.labels
    labels_are_target: bool = False  # whether its labels are the column of data.target
    personal_numbers: list[str] = field(default_factory=list)  # titles in its tables of people
    background: str | None = None  # the class that its source of events gives all other time
    why_unlabelled: str | None = None
    types: list[str] | None = None  # MNE's names; empty where the file states none
    typed: list[bool] | None = None  # whether that type was stated, and is not just a default
    labels: list[str] | None = None  # of the channels, where the reader took a type off them
    rates: list[float] | None = None  # of the channels, where they were recorded at several
    preparation: Preparation | None = None  # None where the source cannot tell
    has_pending_projectors: bool = False
    cleaning: Cleaning | None = None  # the data.* options that trials have passed already
    options_used: set[str] = field(default_factory=set)

    @property
    def is_epoched(self) -> bool:
        return self.samples.ndim == 3

    @property
    def seconds(self) -> float:
        """From the first sample to the end, gaps included."""
        if self.clock:
            return float(self.clock.elapsed(np.array(self.samples.shape[-1])))
        return self.samples.shape[-1] / (self.sfreq or 1)

    @property
    def names(self) -> list[str]:
        return self.ch_names or numbered_channels(self.samples.shape[-2])

    @property
    def kinds(self) -> list[str]:
        return self.types or [""] * len(self.names)

    def state_units(self, units: list[str]) -> None:
        """For readers that leave the samples as the file has them."""
        self.units, self.sample_units = list(units), list(units)

    def set_clock(self, clock: Clock) -> None:
        self.clock = clock
        self.events += [break_at(first / (self.sfreq or 1)) for first in clock.firsts[1:]]

    def placed(self, events: list[Event], origin: float | None = None) -> list[Event]:
        """From real time, counted from ``origin`` or else the first sample, to that of samples."""
        clock, sfreq = self.clock, self.sfreq or 1
        if clock is None:
            return events
        origin = clock.times[0] if origin is None else origin

        def moved(event: Event) -> Event:
            if not np.isfinite(event.onset):
                return event
            start = clock.sample_at(origin + event.onset, event.duration > _LONGEST_STIMULUS)
            stop = clock.sample_at(origin + event.onset + event.duration, next_if_absent=True)
            length = max(0.0, stop - start) if event.duration else 0.0
            return replace(event, onset=start / sfreq, duration=length / sfreq)

        return [moved(event) for event in events]


def break_at(seconds: float) -> Event:
    return Event("break", onset=seconds, role="break")


def numbered_channels(n_channels: int) -> list[str]:
    return [f"ch{index + 1}" for index in range(n_channels)]


def as_label(value: Any) -> str:
    """Text for a label however it was stored, so that 1, 1.0 and b"1" are one class."""
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value).strip()
