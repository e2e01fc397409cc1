"""Loads the compiled kernel, and runs a job on as many threads as torch has."""

import ctypes
import os
from concurrent.futures import ThreadPoolExecutor

import torch

from .build import library_path

LANES = {"torch": 0, "portable": 4, "avx2": 8, "avx512": 16}
_WORTH_A_THREAD = 2e7  # multiply-adds


class Job(ctypes.Structure):
    """See kernel.c."""

    _fields_ = [
        *((name, ctypes.c_void_p) for name in ("x", "taps", "weights", "waves", "picks", "out")),
        *((name, ctypes.c_void_p) for name in ("given", "by_weight")),
        *((name, ctypes.c_int64) for name in ("kind", "n_rows", "n_sets", "n_times", "n_tap_rows")),
        *((name, ctypes.c_int64) for name in ("n_window", "hop", "n_frames", "n_freqs", "n_fft")),
        *((name, ctypes.c_int64) for name in ("period", "tile", "next")),
    ]


def _load() -> ctypes.CDLL | None:
    try:
        return ctypes.CDLL(str(library_path()))
    except OSError:
        return None


# Constants, so that torch.compile can trace the choice of a path.
_LIBRARY = _load()
_MOST_LANES = _LIBRARY.most_lanes() if _LIBRARY else 0


def kernel_paths() -> list[str]:
    """Those that this install and this processor can run, the fastest last."""
    return [name for name, lanes in LANES.items() if lanes <= _MOST_LANES]


def kernel_path() -> str:
    """The fastest, or the one that LSPNET_KERNEL names."""
    paths = kernel_paths()
    if (chosen := os.environ.get("LSPNET_KERNEL") or paths[-1]) not in paths:
        raise ValueError(
            f"LSPNET_KERNEL={chosen} cannot run here. Choose from: {', '.join(paths)}."
        )
    return chosen


def run(job: Job, cost: float) -> None:
    library, lanes = _LIBRARY, LANES[kernel_path()]
    assert library is not None
    n_helpers = min(torch.get_num_threads() - 1, int(cost / _WORTH_A_THREAD))
    with ThreadPoolExecutor(max(1, n_helpers)) as pool:
        helpers = [pool.submit(library.run, ctypes.byref(job), lanes) for _ in range(n_helpers)]
        if library.run(ctypes.byref(job), lanes) + sum(helper.result() for helper in helpers):
            raise MemoryError("The transform found no memory. Use a shorter window.")
