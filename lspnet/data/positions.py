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


def known_positions(ch_names: Sequence[str]) -> dict[str, np.ndarray]:
    """Return the place of each channel that has one, in metres."""
    positions, pairs = standard_positions(), zip(ch_names, electrode_keys(ch_names), strict=True)
    return {name: positions[key] for name, key in pairs if key in positions}


def channel_info(ch_names: Sequence[str]) -> list[dict[str, Any]] | None:
    """Return MNE's description of each channel with its position, or None if one has none."""
    import mne

    if len(positions := known_positions(ch_names)) < len(ch_names):
        return None
    channels = mne.create_info(list(ch_names), 1, "eeg")["chs"]
    for channel, position in zip(channels, positions.values(), strict=True):
        channel["loc"][:] = np.r_[position, np.zeros(9)]
    return list(channels)
