"""Maps of the scalp, where the names of the channels allow."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lspnet.data.positions import placed_info
from lspnet.data.trials import InputSpec


def scalp(ch_names: Sequence[str]) -> tuple[list[int], Any]:
    """The channels that have a place in the 10-05 system, and MNE's description of them."""
    return placed_info(InputSpec(tuple(ch_names), 1.0, 0))


def draw_map(axes: Any, values: np.ndarray, info: Any, limit: float) -> Any:
    import mne

    style = {"cmap": "RdBu_r", "vlim": (-limit, limit), "contours": 0, "show": False}
    return mne.viz.plot_topomap(values, info, axes=axes, **style)[0]
