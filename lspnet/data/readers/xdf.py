"""XDF, as Lab Streaming Layer records it: one stream of samples, and the streams of markers."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from lspnet.errors import UsageError, listing, unknown

from ..clock import clock_from_stamps
from ..config import DataConfig
from ..limits import check_size
from ..meaning.units import unit_named
from ..recording import Event, Recording, as_label


def _field(description: Any, *keys: str) -> Any:
    """pyxdf keeps every XML element in a list."""
    for key in keys:
        description = ((description or {}).get(key) or [None])[0]
    return description


def _choose(streams: list[Any], name: str | None, option: str, path: Path) -> list[Any]:
    names = [_field(stream["info"], "name") for stream in streams]
    if name and name not in names:
        raise UsageError(f"{path}: {unknown(option, name, names)}")
    return [stream for stream, own in zip(streams, names, strict=True) if name in (None, own)]


def read(path: Path, config: DataConfig) -> Recording:
    import pyxdf

    check_size(path, 4 * path.stat().st_size)
    logging.getLogger("pyxdf").setLevel(logging.ERROR)
    # Its smoothing of the stamps would hide the shorter gaps.
    streams = pyxdf.load_xdf(path, dejitter_timestamps=False)[0]
    signals, markers = list[Any](), list[Any]()
    for stream in (stream for stream in streams if len(stream["time_stamps"])):
        info = stream["info"]
        is_sampled = (
            float(_field(info, "nominal_srate")) and _field(info, "channel_format") != "string"
        )
        (signals if is_sampled else markers).append(stream)
    signals = _choose(signals, config.variable, "data.variable", path)
    signals = [s for s in signals if str(_field(s["info"], "type")).lower() == "eeg"] or signals
    if len(signals) != 1:
        raise UsageError(
            f"{path} has {len(signals)} streams that could be the EEG "
            f"({listing(_field(s['info'], 'name') for s in signals)}). Name one in data.variable."
        )
    recording = _recording(signals[0])
    markers = _choose(markers, config.marker, "data.marker", path)
    events = [
        Event(as_label(values[0]), onset=float(time))
        for stream in markers
        if config.marker
        or np.shape(stream["time_series"])[1] == 1
        or _field(stream["info"], "channel_format") == "string"
        for values, time in zip(stream["time_series"], stream["time_stamps"], strict=True)
    ]
    recording.events += recording.placed(sorted(events, key=lambda event: event.onset), origin=0)
    return recording


def _recording(stream: Any) -> Recording:
    channels = (_field(stream["info"], "desc", "channels") or {}).get("channel", [])
    samples = np.asarray(stream["time_series"]).T
    recording = Recording(samples, float(_field(stream["info"], "nominal_srate")))
    recording.options_used |= {"variable", "marker"}
    if len(channels) == len(samples) and all(_field(channel, "label") for channel in channels):
        recording.ch_names = [_field(channel, "label") for channel in channels]
        recording.state_units([unit_named(_field(channel, "unit") or "") for channel in channels])
        is_eeg = [(_field(channel, "type") or "eeg").lower() == "eeg" for channel in channels]
        recording.is_eeg = is_eeg if any(is_eeg) else None
    if clock := clock_from_stamps(stream["time_stamps"]):
        recording.set_clock(clock)
        if abs(clock.step * (recording.sfreq or 1) - 1) > 0.02:
            recording.notes.append(
                f"its time stamps give {1 / clock.step:.4g} Hz, not its stated rate"
            )
    return recording
