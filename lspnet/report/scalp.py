"""Maps of the scalp, where the names of the channels allow."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lspnet.data.names import channel_key


def scalp(ch_names: Sequence[str]) -> tuple[list[int], Any]:
    """The channels that have a place in the 10-05 system, and MNE's description of them."""
    import mne

    known = mne.channels.get_builtin_montages()  # MNE renames it
    montage = mne.channels.make_standard_montage(
        "colin27_1005" if "colin27_1005" in known else "standard_1005"
    )
    spelled = {name.casefold(): name for name in montage.ch_names}
    positions = montage.get_positions()["ch_pos"]
    by_place = {  # T3 and T7 are one place
        tuple(positions[name].round(4)): (index, name)
        for index, channel in enumerate(ch_names)
        if (name := spelled.get(channel_key(channel)))
    }
    if len(by_place) < max(4, len(ch_names) / 2):
        return [], None
    indices, names = zip(*by_place.values(), strict=True)
    return list(indices), mne.create_info(list(names), 1.0, "eeg").set_montage(montage)


def draw_map(axes: Any, values: np.ndarray, info: Any, limit: float) -> Any:
    import mne

    style = {"cmap": "RdBu_r", "vlim": (-limit, limit), "contours": 0, "show": False}
    return mne.viz.plot_topomap(values, info, axes=axes, **style)[0]
