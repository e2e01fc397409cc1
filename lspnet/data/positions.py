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


def mne_info(spec: Any, ch_names: Sequence[str], sfreq: float) -> Any:
    """Describe channels to MNE, with the types and positions of an `InputSpec`, if given."""
    import mne

    types = dict(zip(spec.ch_names, spec.types, strict=False)) if spec else {}
    info = mne.create_info(list(ch_names), sfreq, [types.get(name) or "eeg" for name in ch_names])
    places = dict(zip(spec.ch_names, spec.positions, strict=False)) if spec else {}
    places = places or known_positions(ch_names)
    kinds = zip(ch_names, info.get_channel_types(), strict=True)
    electrodes = [name for name, kind in kinds if kind in ("eeg", "seeg", "ecog", "dbs")]
    if places := {name: np.array(places[name]) for name in electrodes if name in places}:
        montage = mne.channels.make_dig_montage(places, coord_frame="head")
        info.set_montage(montage, on_missing="ignore", verbose="error")
    return info


def placed_info(spec: Any) -> tuple[list[int], Any]:
    """Return the scalp channels that have a place of their own, and MNE's description of them."""
    import mne

    info = mne_info(spec, spec.ch_names, 1.0)
    by_place = {  # T3 and T7 are one place
        tuple(place.round(4)): index
        for index, (channel, kind) in enumerate(
            zip(info["chs"], info.get_channel_types(), strict=True)
        )
        if kind == "eeg" and np.isfinite(place := channel["loc"][:3]).all() and place.any()
    }
    placed = sorted(by_place.values())
    return (placed, mne.pick_info(info, placed)) if len(placed) >= 4 else ([], None)
