"""Where electrodes lie on the head, by their names in the 10-05 system."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from .names import electrode_keys


@cache
def standard_positions() -> dict[str, np.ndarray]:
    import mne

    is_renamed = "colin27_1005" in mne.channels.get_builtin_montages()
    montage = mne.channels.make_standard_montage("colin27_1005" if is_renamed else "standard_1005")
    info = mne.create_info(montage.ch_names, 1, "eeg").set_montage(montage, verbose="error")
    return {electrode_keys([c["ch_name"]])[0]: c["loc"][:3] for c in info["chs"]}


def channel_info(ch_names: Sequence[str]) -> list[dict[str, Any]] | None:
    """Return MNE's description of each channel with its position, or None if one has none."""
    import mne

    positions, keys = standard_positions(), electrode_keys(ch_names)
    if not positions.keys() >= set(keys):
        return None
    channels = mne.create_info(list(ch_names), 1, "eeg")["chs"]
    for channel, key in zip(channels, keys, strict=True):
        channel["loc"][:] = np.r_[positions[key], np.zeros(9)]
    return list(channels)
