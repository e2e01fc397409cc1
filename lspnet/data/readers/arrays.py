"""NumPy's .npz and .npy, and the meaning of named arrays that MATLAB files share."""

import math
import struct
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from lspnet.errors import UsageError, listing, unknown
from lspnet.grouping import numbered

from ..config import DataConfig
from ..limits import check_archive
from ..meaning.events import marker_events
from ..meaning.units import unit_named
from ..names import column_key
from ..recording import Event, Recording, as_label

_MAP_FROM_BYTES = 2**26
_ALIASES = {
    "X": ("x", "data", "eeg", "trials", "signal", "signals"),
    "y": ("y", "labels", "label", "classes", "target", "targets"),
    "sfreq": ("sfreq", "fs", "srate", "fsample", "sampling_rate", "rate"),
    "ch_names": ("ch_names", "channels", "channel_names"),
    "unit": ("unit", "units"),
    "subject": ("subject", "subjects"),
    "session": ("session", "sessions"),
}


def _read_array(path: Path, stream: IO[bytes], size: int, offset: int | None) -> np.ndarray:
    """``offset`` is where the stream starts in the file, if it is stored there uncompressed."""
    layout = np.lib.format
    old = layout.read_magic(stream) == (1, 0)
    read_header = layout.read_array_header_1_0 if old else layout.read_array_header_2_0
    shape, fortran, dtype = read_header(stream)
    if dtype.hasobject:
        raise UsageError(
            f"{path} holds pickled objects, which could run code and are never loaded. "
            "Save plain arrays; for names, use np.array(names, dtype=str)."
        )
    n_bytes = math.prod(shape) * dtype.itemsize
    if n_bytes > size - stream.tell():
        raise UsageError(f"{path} is truncated: it is too short for shape {shape}. Copy it again.")
    if offset is not None and n_bytes >= _MAP_FROM_BYTES:
        return np.memmap(path, dtype, "r", offset + stream.tell(), shape, "F" if fortran else "C")
    stream.seek(0)
    return layout.read_array(stream, allow_pickle=False)


def load_npy(path: Path) -> np.ndarray:
    with path.open("rb") as file:
        return _read_array(path, file, path.stat().st_size, 0)


def read_npy(path: Path, config: DataConfig) -> Recording:
    return from_arrays({"X": load_npy(path)}, path, config)


def read_npz(path: Path, config: DataConfig) -> Recording:
    arrays = {}
    with zipfile.ZipFile(path) as archive, path.open("rb") as file:
        check_archive(path, archive)
        for member in archive.infolist():
            # The local header is 30 bytes, and ends with the lengths of two fields that follow.
            file.seek(member.header_offset + 26)
            start = member.header_offset + 30 + sum(struct.unpack("<HH", file.read(4)))
            with archive.open(member) as stream:
                offset = None if member.compress_type else start
                array = _read_array(path, stream, member.file_size, offset)
            arrays[member.filename.removesuffix(".npy")] = array
    return from_arrays(arrays, path, config)


def named(arrays: Mapping[str, Any], role: str) -> Any:
    by_key = {name.rpartition(".")[2].casefold(): value for name, value in arrays.items()}
    return next((by_key[key] for key in _ALIASES.get(role, (role,)) if key in by_key), None)


def _samples(arrays: Mapping[str, Any], path: Path, config: DataConfig) -> np.ndarray:
    if config.variable and config.variable not in arrays:
        raise UsageError(f"{path}: {unknown('data.variable', config.variable, arrays)}")
    x = arrays[config.variable] if config.variable else named(arrays, "X")
    if x is None:
        tables = [v for v in arrays.values() if isinstance(v, np.ndarray) and v.ndim > 1]
        if len(tables) != 1:
            raise UsageError(
                f"{path} has no array X; it has {listing(arrays)}. "
                "Name the one with the samples in data.variable."
            )
        x = tables[0]
    x = np.asanyarray(x)
    if x.dtype.kind not in "fiu" or not 1 <= x.ndim <= 3:
        raise UsageError(
            f"The samples in {path} are {x.dtype} with shape {x.shape}. "
            "They must be real numbers with shape (n_trials, n_channels, n_times)."
        )
    return x


def _labels(arrays: Mapping[str, Any], path: Path, config: DataConfig) -> np.ndarray | None:
    values = _target(arrays, config)
    if np.size(values) > 1 and not (config.events or config.labels):
        y = values
    elif not config.labels:
        beside = [path.with_name(f"{path.stem}{mark}labels.npy") for mark in "_.-"]
        y = next((load_npy(file) for file in beside if file.is_file()), named(arrays, "y"))
    elif config.labels in arrays:
        y = arrays[config.labels]
    elif config.label_values is not None:
        y = config.label_values
    else:
        raise UsageError(
            f"data.labels={config.labels} is neither a file nor a variable of {path} "
            f"({listing(arrays)})."
        )
    if y is not None and np.squeeze(y).ndim > 1:
        raise UsageError(
            f"The labels of {path} have shape {np.shape(y)}, as ratings do, and a trial needs one "
            "value. Write one a line into a text file, and name it in data.labels."
        )
    return None if y is None else np.ravel(y)


def _target(arrays: Mapping[str, Any], config: DataConfig) -> Any:
    key = column_key(config.target or "?")
    return next((values for name, values in arrays.items() if column_key(name) == key), None)


def _arrange(
    x: np.ndarray, y: np.ndarray | None, n_channels: int | None, path: Path, config: DataConfig
) -> np.ndarray:
    """Axes as (trial, channel, time) or (channel, time), where the shapes leave no doubt."""
    axes: list[str] | None = list(config.axes) if config.axes else None
    if axes is None and x.ndim == 3:
        fits = y is None or len(y) == len(x)
        if path.suffix.lower() != ".mat" or (fits and x.shape[1] < x.shape[2] != len(x)):
            axes = ["trial", "channel", "time"]
        elif y is not None and x.shape.count(len(y)) == 1 and len(set(x.shape)) == 3:
            others = [size for size in x.shape if size != len(y)]
            if n_channels in others:
                names = {len(y): "trial", n_channels: "channel"}
                axes = [names.get(size, "time") for size in x.shape]
    elif axes is None and y is not None and x.shape in ((n_channels, len(y)), (len(y), n_channels)):
        axes = ["channel", "time"] if len(x) == n_channels else ["time", "channel"]
    elif axes is None and x.ndim == 2 and y is not None:
        axes = ["trial", "time"] if len(y) == len(x) and not (n_channels or 0) > 1 else None
    elif axes is None:
        axes = ["channel", "time"][-x.ndim :][:: 1 if x.shape[0] <= x.shape[-1] else -1]
    if axes is None or len(set(axes)) != x.ndim or len(axes) != x.ndim or "time" not in axes:
        raise UsageError(
            f"The samples in {path} have shape {x.shape}, and their axes are unclear. Name them "
            "in order, for example 'data.axes=[channel,time,trial]'."
        )
    x = x.transpose([axes.index(axis) for axis in ("trial", "channel", "time") if axis in axes])
    return x if "channel" in axes else x[..., None, :]


def _texts(values: Any) -> list[str] | None:
    return None if values is None else [as_label(value) for value in np.ravel(values)]


def _set_starts(recording: Recording, given: Any) -> None:
    if given is None:
        return
    starts, n_trials = np.ravel(given), len(recording.samples)
    owners = [
        np.broadcast_to(ids or "", n_trials) for ids in (recording.subjects, recording.sessions)
    ]
    if starts.dtype.kind not in "fiu" or len(starts) != n_trials or not np.isfinite(starts).all():
        recording.notes.append("its array start is not used, as it lacks a time for each trial")
    elif numbered(*owners, starts).max() + 1 < n_trials:
        recording.notes.append(
            "its array start is not used, as a time recurs; give each recording its own session"
        )
    else:
        recording.starts = starts.astype(float)


def from_arrays(arrays: Mapping[str, Any], path: Path, config: DataConfig) -> Recording:
    y, ch_names = _labels(arrays, path, config), _texts(named(arrays, "ch_names"))
    x = _arrange(_samples(arrays, path, config), y, len(ch_names or []) or None, path, config)
    rate, tmin = named(arrays, "sfreq"), named(arrays, "tmin")
    sfreq = None if rate is None else float(np.ravel(rate)[0])
    if sfreq is not None and not 0 < sfreq < np.inf:
        raise UsageError(f"{path} gives its rate as {sfreq}. Store sfreq in hertz.")
    recording = Recording(
        x, sfreq, ch_names, tmin=None if tmin is None else np.ravel(tmin)[0].item()
    )
    recording.options_used |= {"variable", "axes", "labels"}
    recording.has_given_labels = config.label_values is not None
    if units := _texts(named(arrays, "unit")):
        n_channels = x.shape[-2]
        if len(units) in (1, n_channels):
            recording.state_units([unit_named(u) for u in units] * (n_channels // len(units)))

    def check_count(what: str, values: Any, expected: int, of: str) -> None:
        if values is not None and len(values) != expected:
            raise UsageError(
                f"{path} has {len(values)} {what} for {expected} {of} (shape {x.shape}). "
                "Give one for each, or name the order of the axes in data.axes."
            )

    check_count("channel names", ch_names, x.shape[-2], "channels")
    for role in ("subject", "session"):
        if (ids := _texts(named(arrays, role))) and len(ids) > 1:
            check_count(f"{role} ids", ids, len(x), "trials")
        setattr(recording, f"{role}s", ids[0] if ids and len(ids) == 1 else ids)
    for name, values in arrays.items():
        is_column = isinstance(values, np.ndarray) and values.size == max(values.shape, default=1)
        if is_column and values.size in (1, len(x) * recording.is_epoched):
            texts = _texts(values) or []
            recording.columns[column_key(name)] = texts if len(texts) > 1 else texts[0]
    if recording.is_epoched:
        _set_starts(recording, arrays.get("start"))
    if y is None:
        return recording
    recording.labels_are_target = _texts(y) == _texts(_target(arrays, config))
    if y.dtype.kind == "f" and not np.isfinite(y).all() and not config.target:
        raise UsageError(f"Some labels in {path} are NaN. Label or remove those trials.")
    if not recording.is_epoched:  # a marker for each sample
        check_count("markers", y, x.shape[-1], "samples")
        recording.events = marker_events(_texts(y) or [], sfreq or config.sfreq or 1.0)
        return recording
    check_count("labels", y, len(x), "trials")
    codes, recording.class_order = _texts(y) or [], _texts(named(arrays, "class_names")) or []
    recording.events = [Event(code, code) for code in codes]
    recording.codebook = [] if recording.labels_are_target else recording.class_order
    return recording
