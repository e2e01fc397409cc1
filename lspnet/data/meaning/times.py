"""Checks the times of a table against its recording: their origin, their unit, and their fit."""

from collections.abc import Mapping
from datetime import datetime

import numpy as np

from lspnet.errors import UsageError

from ..recording import Recording

DAY = 86400


def time_of_day(moment: datetime) -> float:
    return moment.timestamp() % DAY


def _share_inside(onsets: np.ndarray, seconds: float) -> float:
    known = onsets[np.isfinite(onsets)]
    return float(np.mean((known >= 0) & (known <= seconds))) if len(known) else 1.0


def best_reading(readings: Mapping[str, np.ndarray], recording: Recording) -> np.ndarray:
    """Return the onsets that fit the recording best, and the first of those that fit equally.

    Each key says how its onsets count. One that wins is noted, unless it is empty.
    """
    chosen = max(readings, key=lambda name: _share_inside(readings[name], recording.seconds))
    if chosen:
        recording.notes.append(f"the times of its events were taken to {chosen}")
    return readings[chosen]


def since_start(stamps: np.ndarray, recording: Recording, where: str) -> np.ndarray:
    """Turn seconds since 1970 into seconds since the first sample."""
    if np.nanmax(stamps, initial=0) < 365 * DAY:  # MNE's way to write onsets that have no date
        return from_origin(stamps, recording, prefers_first_samp=True)
    if recording.start is None:
        raise UsageError(
            f"{where} gives dates, and {recording.name} does not say when it started. Give the "
            "onsets in seconds from its first sample."
        )
    return stamps - recording.start.timestamp()


def from_origin(onsets: np.ndarray, recording: Recording, prefers_first_samp: bool) -> np.ndarray:
    """MNE counts from the start of the acquisition, which may lie before the first sample."""
    if not recording.first_time:
        return onsets
    readings = [
        ("count from its first sample, without first_samp", onsets),
        ("include first_samp, as MNE's do", onsets - recording.first_time),
    ]
    return best_reading(dict(readings[:: -1 if prefers_first_samp else 1]), recording)


def check_fit(
    onsets: np.ndarray, durations: np.ndarray | None, recording: Recording, where: str
) -> None:
    """Refuse times that would fit in a smaller unit, or with another origin."""
    seconds, known = recording.seconds, np.sort(onsets[np.isfinite(onsets)])
    advice = "Give seconds, or put the unit in the title, as in {} (ms)."
    if len(known) > 1 and _share_inside(known, seconds) < 0.5:
        for unit, size in {"milliseconds": 1000, "samples": recording.sfreq or 1}.items():
            if 0.1 * seconds < known[-1] / size <= seconds:
                raise UsageError(
                    f"The onsets in {where} reach {known[-1]:g}, and {recording.name} lasts "
                    f"{seconds:g} s. They may be {unit}. {advice.format('onset')}"
                )
    if durations is None or len(starts := np.unique(known)) < 2 or not (durations > 0).any():
        return
    typical, gap = np.median(durations[durations > 0]), np.median(np.diff(starts))
    if typical > 1.5 * seconds or (len(starts) > 4 and typical > 20 * gap):
        raise UsageError(
            f"The durations in {where} are about {typical:g}, for events {gap:g} s apart in "
            f"{seconds:g} s. They may be milliseconds or samples. {advice.format('duration')}"
        )
