"""Limits on size, checked from headers before anything large is read."""

import math
import sys
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from lspnet.errors import UsageError

GB = 2**30
MAX_LOADED_BYTES = 16 * GB  # of one file, unless it is memory-mapped
MAX_TEXT_BYTES = 2 * GB
MAX_CHANNELS = 4096
MAX_FILES = 500_000
MAX_EXPANSION = 200  # EEG compresses about twofold
_ALWAYS_UNPACKED = GB // 4


def _cgroup_limit(root: Path) -> float:
    """The lowest of this process's group and those above it, in version 2 or 1."""
    membership, limits = root / "proc/self/cgroup", [math.inf]
    for line in ["0::/", *(membership.read_text().splitlines() if membership.is_file() else [])]:
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        for folder in (own := Path(group.lstrip("/")), *own.parents):
            with suppress(OSError, ValueError):  # no such file, or "max"
                limits.append(
                    int((root / "sys/fs/cgroup" / controllers / folder / name).read_text())
                )
    return min(limits)


def available_memory(root: Path = Path("/")) -> float:
    """Bytes that this process may still take, inside the limit of its container or SLURM job."""
    own = psutil.Process().memory_info()
    taken = own.rss - getattr(own, "shared", 0)  # mapped files can be dropped
    limits = [psutil.virtual_memory().available, _cgroup_limit(root) - taken]
    if sys.platform == "linux" and (most := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(most - own.vms)  # as by ulimit -v
    return min(limits)


def check_memory(what: str, n_bytes: float, fix: str) -> None:
    if n_bytes > (available := available_memory()):
        raise UsageError(
            f"{what} would need about {n_bytes / GB:,.1f} GB of memory, and "
            f"{available / GB:,.1f} GB is available. {fix}"
        )


def check_size(path: Path, n_bytes: float, limit: float = MAX_LOADED_BYTES) -> None:
    """``n_bytes`` is the size of the content once unpacked."""
    fix = "Split it, or store the trials as an uncompressed .npy or .npz, which is memory-mapped."
    if n_bytes > limit:
        raise UsageError(
            f"{path} holds {n_bytes / GB:,.1f} GB, and the limit is {limit / GB:g} GB. {fix}"
        )
    check_memory(f"Reading {path}", n_bytes, fix)


def check_expansion(path: Path, n_bytes: float) -> None:
    if n_bytes > max(_ALWAYS_UNPACKED, MAX_EXPANSION * path.stat().st_size):
        raise UsageError(
            f"{path} would unpack to {n_bytes / GB:,.1f} GB, past the limit of {MAX_EXPANSION} "
            "times its size. If it is genuine, save it without compression."
        )
    check_size(path, n_bytes)


def check_archive(path: Path, archive: zipfile.ZipFile) -> None:
    check_expansion(path, sum(m.file_size for m in archive.infolist() if m.compress_type))


def in_batches(x: Any, rows: np.ndarray, n_values: int, dtype: Any = None) -> Iterator[np.ndarray]:
    """Give those trials in order, about ``n_values`` samples at a time."""
    n_batches = -(-len(rows) * x.shape[1] * x.shape[2] // n_values)
    for some in np.array_split(rows, max(1, min(n_batches, len(rows)))):
        yield np.asarray(x[some], dtype)
