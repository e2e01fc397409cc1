"""A table's time stamps: its rate, and its breaks."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from lspnet.errors import UsageError

from ..clock import clock_from_stamps, nominal_rate
from ..recording import Recording
from .cells import Cells

_LONGEST_STEP = 0.1  # seconds; no EEG is sampled more slowly


def _stamps(cells: Cells, index: int) -> tuple[np.ndarray, bool]:
    """A column's times, and whether they are known to be in seconds."""
    times, is_text = cells.parse(index)
    if is_text.mean() > 0.5:
        texts = pd.Series(cells.columns[index]).str.replace(
            r"(:\d\d)[,:](\d{3,})$", r"\1.\2", regex=True
        )
        with warnings.catch_warnings(action="ignore"):
            dates = pd.to_datetime(texts, errors="coerce", format="ISO8601", utc=True)
            if dates.isna().mean() > 0.5:
                dates = pd.to_datetime(texts, errors="coerce", format="mixed", utc=True)
        # Only the time of day counts, so the order of day and month cannot be mistaken.
        seconds = (dates - dates.dt.normalize()).dt.total_seconds().to_numpy(copy=True)
        known = np.isfinite(seconds)
        seconds[known] = np.unwrap(seconds[known], period=86400)
        return seconds, True
    times = np.where(np.isfinite(times), times, np.nan)
    size = np.nanmax(times, initial=0)
    if size > 1e9:  # since 1970, in seconds or a thousandth, millionth or billionth of one
        return times / 1000 ** int(np.log10(size / 1e9) / 3), True
    if re.search(r"(?<![a-z])ms\b|milli|timems", cells.name(index).casefold()):
        return times / 1000, True
    return times, False


def set_times(
    recording: Recording, cells: Cells, roles: list[str], rows: np.ndarray, given: float | None
) -> None:
    """The rate is the one that the file states, else the one ``given``, else that of the stamps."""
    recording.sfreq = recording.sfreq or given
    for index in (index for index, role in enumerate(roles) if role in ("time", "clock")):
        stamps, in_seconds = _stamps(cells, index)
        if clock := clock_from_stamps(stamps[rows]):
            break
    else:
        return
    rate = 1 / clock.step
    if clock.step > _LONGEST_STEP and in_seconds:
        raise UsageError(
            f"The rows of {cells.path} are {clock.step:.3g} s apart, so they are no raw EEG. "
            "Record every sample; in Mind Monitor, set the recording interval to Constant."
        )
    if clock.step > _LONGEST_STEP:  # sample numbers or milliseconds: the user has to say
        if not recording.sfreq:
            return
        step = 1 / recording.sfreq
        clock = replace(clock, times=clock.times * step / clock.step, step=step)
    elif recording.sfreq is None:
        recording.sfreq = nominal_rate(rate) or float(f"{rate:.5g}")
        if not nominal_rate(rate):
            recording.notes.append(
                f"the rate of {rate:.5g} Hz comes from the time stamps; data.sfreq overrides it"
            )
    elif abs(rate / recording.sfreq - 1) > 0.1:
        recording.notes.append(
            f"taken as {recording.sfreq:g} Hz, but its stamps give {rate:.4g} Hz"
        )
    recording.set_clock(clock)
