"""The CPU kernel in C. The torch code is its reference, and serves export and GPUs."""

from .library import kernel_path, kernel_paths
from .transforms import (
    cohen,
    direct_cost,
    filter_power,
    lag_sum_cost,
    lags_cost,
    lane_share,
    multitaper_by_lags,
    multitaper_direct,
    multitaper_gradients,
)

__all__ = [
    "cohen",
    "direct_cost",
    "filter_power",
    "kernel_path",
    "kernel_paths",
    "lag_sum_cost",
    "lags_cost",
    "lane_share",
    "multitaper_by_lags",
    "multitaper_direct",
    "multitaper_gradients",
]
