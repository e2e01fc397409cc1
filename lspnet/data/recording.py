"""What a reader returns: the content of one file, continuous or already cut into trials."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Event:
    """A marker in a continuous recording, or the label of a trial. Times are in seconds."""

    label: str
    code: str | None = None  # a second name, such as a trigger value
    onset: float = 0.0
    duration: float = 0.0

    @property
    def marks_bad_data(self) -> bool:
        return self.label.casefold().startswith(("bad_", "bad ", "edge ")) or (
            self.code is None and self.label.casefold() in ("bad", "boundary")
        )


@dataclass
class Recording:
    samples: Any  # array or memory map: (n_channels, n_times) or (n_trials, n_channels, n_times)
    sfreq: float | None
    ch_names: list[str] | None = None
    is_eeg: list[bool] | None = None  # the channels used when the user names none
    events: list[Event] = field(default_factory=list)
    tmin: float | None = None
    class_order: list[str] = field(default_factory=list)
    subjects: list[str] | str | None = None  # a list holds one for each trial
    sessions: list[str] | str | None = None
    name: str = ""
    folder: str | None = None  # the class, where there is a folder for each
    notes: list[str] = field(default_factory=list)

    @property
    def is_epoched(self) -> bool:
        return self.samples.ndim == 3

    @property
    def names(self) -> list[str]:
        return self.ch_names or numbered_channels(self.samples.shape[-2])


def numbered_channels(n_channels: int) -> list[str]:
    return [f"ch{index + 1}" for index in range(n_channels)]


def as_label(value: Any) -> str:
    """Text for a label however it was stored, so that 1, 1.0 and b"1" are one class."""
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value).strip()
