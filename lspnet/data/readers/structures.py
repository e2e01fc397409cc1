"""The layouts that MATLAB files have beyond plain arrays: FieldTrip's, BNCI's and SEED's."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lspnet.errors import UsageError

from ..config import DataConfig
from ..meaning.events import marker_events
from ..recording import Event, Recording, as_label, break_at, numbered_channels
from .arrays import named

# Graz's sets 2a and 2b name no channel, and end with three of the eyes: (channels, rate).
_ENDS_WITH_EOG = ((25, 250), (6, 250))


def structure_reader(value: Any) -> Callable[[Any, Path, DataConfig], Recording] | None:
    first = value[0] if isinstance(value, list) and value else value
    fields = set(first) if isinstance(first, dict) else set()
    if {"time", "label"} <= fields and fields & {"trial", "individual"} and first is value:
        return _fieldtrip
    return _bnci if {"X", "y", "trial"} <= fields else None


def _fieldtrip(data: dict[str, Any], path: Path, config: DataConfig) -> Recording:
    # MNE's reader needs the Info of the original recording to keep the channels in order.
    names = [as_label(name) for name in np.ravel(data["label"])]
    content, time = data["trial" if "trial" in data else "individual"], data["time"]
    times = [np.ravel(axis) for axis in (time if isinstance(time, list) else [time])]
    sfreq = float(data.get("fsample") or 1 / np.diff(times[0]).mean())
    if isinstance(content, list):
        if any(len(t) != len(times[0]) or abs(t[0] - times[0][0]) * sfreq > 0.5 for t in times):
            raise UsageError(
                f"The trials in {path} differ in length or start. Cut them with ft_redefinetrial."
            )
        x = np.stack([np.reshape(trial, (len(names), -1)) for trial in content])
    else:
        order = str(data.get("dimord", "rpt_chan_time" if np.ndim(content) > 2 else "chan_time"))
        axes = order.replace("subj", "rpt").split("_")
        if sorted(set(axes) - {"rpt"}) != ["chan", "time"]:
            raise UsageError(f"{path} has the dimord {order}. Save the waveforms: rpt_chan_time.")
        sizes = {"rpt": -1, "chan": len(names), "time": len(times[0])}
        x = np.reshape(content, [sizes[axis] for axis in axes])  # axes of one were squeezed out
        x = x.transpose([axes.index(axis) for axis in sizes if axis in axes])
    if x.ndim == 2:
        return Recording(x, sfreq, names)
    info = np.reshape(data.get("trialinfo", []), (len(x), -1))
    events = [Event(as_label(code)) for code in info[:, 0]] if info.size else []
    return Recording(x, sfreq, names, events=events, tmin=float(times[0][0]))


def _joined(parts: list[tuple[np.ndarray, list[Event]]], sfreq: float | None) -> Recording:
    """One recording, with a break between the parts."""
    events, elapsed = [], 0.0
    for samples, own in parts:
        events += [break_at(elapsed), *(replace(e, onset=e.onset + elapsed) for e in own)]
        elapsed += samples.shape[1] / (sfreq or 1)
    return Recording(np.concatenate([samples for samples, _ in parts], 1), sfreq, events=events)


def _bnci(data: Any, path: Path, config: DataConfig) -> Recording:
    """Runs with samples X (time, channel), and the first sample and class of each trial."""
    if isinstance(data, dict) and isinstance(data["X"], list):  # an array of structures
        data = [dict(zip(data, run, strict=True)) for run in zip(*data.values(), strict=True)]
    runs = data if isinstance(data, list) else [data]
    sfreq = float(runs[0].get("fs") or 0) or config.sfreq
    parts = [
        (np.reshape(r["X"], (len(r["X"]), -1)).T, _bnci_events(r, sfreq or 1, path)) for r in runs
    ]
    recording = _joined(parts, sfreq)
    n_channels = len(recording.samples)
    if np.size(runs[0].get("channels", [])) == n_channels:
        recording.ch_names = [as_label(name) for name in np.ravel(runs[0]["channels"])]
    elif (n_channels, sfreq) in _ENDS_WITH_EOG:
        recording.ch_names = [*numbered_channels(n_channels - 3), "EOG1", "EOG2", "EOG3"]
    return recording


def _bnci_events(run: dict[str, Any], sfreq: float, path: Path) -> list[Event]:
    codes = [as_label(code) for code in np.ravel(run["y"])]
    starts = (np.ravel(run["trial"]).astype(float) - 1) / sfreq  # MATLAB counts from 1
    if len(codes) == len(run["X"]):  # the P300 sets have a marker for each sample
        events = marker_events(codes, sfreq, may_be_states=False)
    elif len(codes) == len(starts):
        events = [Event(code, onset=start) for code, start in zip(codes, starts, strict=True)]
    else:
        raise UsageError(f"A run in {path} has {len(codes)} labels for {len(starts)} trials.")
    names = {str(n): as_label(name) for n, name in enumerate(np.ravel(run.get("classes", [])), 1)}
    events = [replace(e, label=names.get(e.label, e.label), code=e.label) for e in events]
    lengths = np.diff(starts, append=len(run["X"]) / sfreq)
    spoiled = np.flatnonzero(np.ravel(run.get("artifacts", [])))
    return events + [Event("artifact", None, starts[i], lengths[i], "rejected") for i in spoiled]


def numbered_series(content: dict[str, Any]) -> list[np.ndarray]:
    """A variable for each trial, as in eeg1, eeg2 and so on, each as (channel, time)."""
    tables = {name: value for name, value in content.items() if getattr(value, "ndim", 0) == 2}
    matches = [re.fullmatch(r"(.*?)(\d+)", name) for name in tables]
    if len(tables) < 2 or not all(matches) or len({m[1] for m in matches if m}) > 1:
        return []
    ordered = [tables[m[0]] for m in sorted(filter(None, matches), key=lambda m: int(m[2]))]
    series = [table if len(table) <= table.shape[1] else table.T for table in ordered]
    return series if len({len(table) for table in series}) == 1 else []


def from_series(series: list[np.ndarray], content: dict[str, Any], config: DataConfig) -> Recording:
    sfreq = float(named(content, "sfreq") or 0) or config.sfreq
    parts = [(x, [Event("trial", duration=x.shape[1] / (sfreq or 1))]) for x in series]
    recording = _joined(parts, sfreq)
    recording.awaits_labels = True
    return recording
