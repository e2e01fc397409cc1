"""MATLAB 5 and 7.3 files: FieldTrip structures and plain arrays."""

import struct
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from lspnet.errors import UsageError

from ..config import DataConfig
from ..limits import check_expansion
from ..recording import Event, Recording, as_label
from .arrays import from_arrays

_COMPRESSED_ELEMENT = 15


def check_matlab_size(path: Path) -> None:
    """Add up the sizes that the file declares, without unpacking it."""
    import h5py

    sizes = []
    if h5py.is_hdf5(path):

        def visit(name: str, item: Any) -> None:
            if isinstance(item, h5py.Dataset):
                if item.external or item.is_virtual:
                    raise UsageError(f"{path} refers to data in other files. Save it whole.")
                sizes.append(item.nbytes)

        with h5py.File(path) as content:
            content.visititems(visit)
    else:
        with path.open("rb") as file:
            order = {b"IM": "<", b"MI": ">"}.get(file.read(128)[-2:])
            while order and len(tag := file.read(8)) == 8:
                kind, size = struct.unpack(f"{order}II", tag)
                end = file.tell() + size
                if kind == _COMPRESSED_ELEMENT:
                    inner_tag = zlib.decompressobj().decompress(file.read(min(size, 4096)), 8)
                    size = struct.unpack(f"{order}II", inner_tag)[1]
                sizes.append(size)
                file.seek(end)
    check_expansion(path, sum(sizes))


def _flatten(content: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Fields of structures as `outer.inner`."""
    flat = {}
    for name, value in content.items():
        if isinstance(value, dict):
            flat.update(_flatten(value, f"{prefix}{name}."))
        elif not name.startswith("__"):
            flat[prefix + name] = value
    return flat


def read(path: Path, config: DataConfig) -> Recording:
    from pymatreader import read_mat

    check_matlab_size(path)
    with warnings.catch_warnings(action="ignore"):
        content = read_mat(path, ignore_fields=["previous"])
    structures = {
        name: value
        for name, value in content.items()
        if isinstance(value, dict) and {"trial", "time", "label"} <= set(value)
        if config.variable in (None, name)
    }
    if len(structures) > 1:
        raise UsageError(f"{path} holds {', '.join(structures)}. Name one in data.variable.")
    if structures:
        return _fieldtrip(structures.popitem()[1], path)
    return from_arrays(_flatten(content), path, config)


def _fieldtrip(data: dict[str, Any], path: Path) -> Recording:
    # MNE's reader needs the Info of the original recording to keep the channels in order.
    names = [as_label(name) for name in np.ravel(data["label"])]
    several = isinstance(data["trial"], list)
    trials = [
        np.reshape(t, (len(names), -1)) for t in (data["trial"] if several else [data["trial"]])
    ]
    times = np.ravel(data["time"][0] if several else data["time"])
    sfreq = float(data.get("fsample") or 1 / np.diff(times).mean())
    if len({trial.shape for trial in trials}) > 1:
        raise UsageError(f"The trials in {path} differ in length. Cut them with ft_redefinetrial.")
    if not several:
        return Recording(trials[0], sfreq, names)
    info = np.reshape(data.get("trialinfo", []), (len(trials), -1))
    events = [Event(as_label(code)) for code in info[:, 0]] if info.size else []
    return Recording(np.stack(trials), sfreq, names, events=events, tmin=float(times[0]))
