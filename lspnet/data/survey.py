"""A first look at unknown recordings, and a guess at how to cut them into trials."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from lspnet.errors import UsageError

from .config import DataConfig
from .meaning.intervals import with_background
from .meaning.numbers import possible_targets
from .names import clean_channels, natural_order
from .readers.clinical import BACKGROUND
from .readers.files import FileSet
from .recording import Event, Recording

_LONGEST_TRIAL, _WINDOW, _SLEEP_EPOCH = 4.0, 2.0, 30.0  # seconds
_RARE = 0.1  # a marker that is this much rarer than the commonest is no class


@dataclass(frozen=True)
class Overview:
    name: str
    shape: tuple[int, ...]
    sfreq: float | None
    eeg_channels: list[str]
    other_channels: list[str]
    markers: list[Event]
    targets: list[str]  # what data.target could name

    @property
    def events(self) -> Counter[str]:
        return Counter(event.label for event in self.markers)

    def describe(self) -> str:
        axes = ("trials", "channels", "samples")[-len(self.shape) :]
        shape = " × ".join(f"{size} {axis}" for size, axis in zip(self.shape, axes, strict=True))
        if not self.sfreq:
            return f"{shape}, rate not stated"
        return f"{shape} at {self.sfreq:g} Hz ({self.shape[-1] / self.sfreq:.4g} s)"


def _overview(recording: Recording, config: DataConfig) -> Overview:
    names = clean_channels(recording.names)
    is_eeg = recording.is_eeg or [True] * len(names)
    return Overview(
        recording.name,
        recording.samples.shape,
        recording.sfreq,
        [name for name, eeg in zip(names, is_eeg, strict=True) if eeg],
        [name for name, eeg in zip(names, is_eeg, strict=True) if not eeg],
        with_background(recording, config.background, recording.sfreq or 1),
        possible_targets(recording),
    )


def survey(files: FileSet) -> tuple[list[Overview], list[str]]:
    """Every file that can be read, and what is wrong with each of the others."""
    overviews, problems = [], []
    for path in files.paths:
        try:
            overviews.append(_overview(files.read(path), files.config))
        except UsageError as error:
            problems.append(str(error))
    return overviews, problems


def suggest_options(overviews: list[Overview], config: DataConfig) -> dict[str, Any]:
    """The `data.*` options that are missing."""
    continuous = [overview for overview in overviews if len(overview.shape) == 2]
    markers = [event for overview in continuous for event in overview.markers]
    if not continuous or config.window or config.tmax is not None:
        return {}
    if not markers or config.label_from == "folder":
        seconds = {round(o.shape[-1] / (o.sfreq or config.sfreq or np.inf), 3) for o in continuous}
        if len(seconds) == 1 and max(seconds) <= 30:
            return {}
        return {"window": min(_WINDOW, _round_down(min(seconds)))}

    if config.background or any(event.label == BACKGROUND for event in markers):
        return {"window": _WINDOW}
    if np.median([event.duration for event in markers]) > 5 * _LONGEST_TRIAL:
        # States, such as stages of sleep, and not stimuli. The rare ones count too.
        is_scored_sleep = all(event.duration % _SLEEP_EPOCH == 0 for event in markers)
        return {"window": _SLEEP_EPOCH if is_scored_sleep else _WINDOW}

    options: dict[str, Any] = {}
    counts = Counter(event.label for event in markers)
    classes = [name for name, n in counts.items() if n >= max(2, _RARE * max(counts.values()))]
    if not (config.events or config.target) and len(classes) > 1:
        options["events"] = natural_order(classes)
        markers = [event for event in markers if event.label in classes]
    duration = float(np.median([event.duration for event in markers]))
    gaps = [gap for o in continuous for gap in np.diff([e.onset for e in o.markers]) if gap > 0.1]
    room = min(_LONGEST_TRIAL, np.quantile(gaps, 0.05) if gaps else _LONGEST_TRIAL)
    tmin = {"tmin": 0.0} if config.tmin is None else {}
    length = _round_down(min(room, duration if duration >= 0.5 else 1.0))
    return {**options, **tmin, "tmax": max(config.tmin or 0, 0) + length}


def _round_down(seconds: float) -> float:
    return max(0.1, math.floor(seconds * 10 + 1e-6) / 10)
