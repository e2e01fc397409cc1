"""BCI2000's data files. MNE reads their samples, and leaves out the gains and the names."""

import re
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from lspnet.errors import UsageError

_VOLTS = {"": 1e-6, "muv": 1e-6, "uv": 1e-6, "mv": 1e-3, "v": 1.0}  # a bare gain is in µV


def is_bci2000(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(9).startswith((b"BCI2000", b"HeaderLen"))


def _listed(header: str, name: str, n_channels: int, path: Path) -> list[str]:
    """Return the value of a parameter for each channel, or nothing if the header has none."""
    found = re.search(rf"\s{name}=\s*(\d+|\{{[^}}]*\}})([^\r\n]*)", header)
    if not found or found[1] == "0":
        return []
    values = found[2].split("//")[0].split()
    count = int(found[1]) if found[1].isdecimal() else len(found[1][1:-1].split())
    if min(count, len(values)) < n_channels:
        raise UsageError(f"{path} has {n_channels} channels, and fewer in {name}. Export it again.")
    return [unquote(value) for value in values[:n_channels]]


def _gain(text: str, path: Path) -> float:
    parts = re.fullmatch(r"([-+]?[\d.]+(?:e[-+]?\d+)?)([a-z]*)", text.lower())
    if not parts or parts[2] not in _VOLTS:
        raise UsageError(f"{path} has {text} in SourceChGain, which is no gain. Export it again.")
    return float(parts[1]) * _VOLTS[parts[2]]


def read_raw(path: Path) -> Any:
    import mne

    if not hasattr(mne.io, "read_raw_bci2k"):
        raise UsageError(f"{path} needs a newer MNE. Run: pip install --upgrade mne")
    raw = mne.io.read_raw_bci2k(path, preload=True)
    with path.open("rb") as file:
        length = re.search(rb"HeaderLen=\s*(\d+)", start := file.readline())
        header = file.read(int(length[1]) - len(start) if length else 0).decode("latin1")
    n = raw.get_channel_types().count("eeg")
    gains = [_gain(text, path) for text in _listed(header, "SourceChGain", n, path) or ["1"] * n]
    offsets = np.array(_listed(header, "SourceChOffset", n, path) or ["0"] * n, float)
    raw.apply_function(lambda x: (x - offsets[:, None]) * np.c_[gains], "eeg", channel_wise=False)
    if len(set(names := _listed(header, "ChannelNames", n, path))) == n:
        raw.rename_channels(dict(zip(raw.ch_names, names, strict=False)))
    return raw
