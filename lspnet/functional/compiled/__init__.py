"""The CPU kernel in C. The torch code is its reference, and serves gradients, export and GPUs."""

from .library import kernel_path, kernel_paths
from .transforms import cohen, filter_power, lag_sum_cost, lane_share, multitaper

__all__ = [
    "cohen",
    "filter_power",
    "kernel_path",
    "kernel_paths",
    "lag_sum_cost",
    "lane_share",
    "multitaper",
]
