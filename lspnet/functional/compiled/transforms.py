"""Lays out each transform's operands for the compiled kernel.

The tables are made with NumPy, on one thread: others would wake, and spin against the kernel's.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import torch
from threadpoolctl import ThreadpoolController
from torch import Tensor

from .library import LANES, Job, kernel_path, run

_LAGS, _COHEN, _FILTERS = range(3)
_FREQS = 3
_FFT_COST = 4  # multiply-adds for each point and stage, a frame
_MAX_TABLE = 2**24

Grid = tuple[int, Tensor] | None  # an FFT's length and bins
_thread_pools = cache(ThreadpoolController)  # finding them takes milliseconds


class _Sum(NamedTuple):
    """How lags become frequencies. See Job in kernel.c."""

    waves: np.ndarray
    picks: np.ndarray
    n_fft: int = 0
    period: int = 0


def lane_share(x: Tensor, n_sets: int = 1) -> float:
    """How much of the vectors these signals would fill; zero where the kernel cannot take them."""
    lanes, n_rows = LANES[kernel_path()], x.numel() // x.shape[-1] // n_sets
    if not lanes or not n_rows or x.dtype not in (torch.float32, torch.complex64):
        return 0.0
    return n_rows / (lanes * math.ceil(n_rows / lanes))


def lag_sum_cost(n_planes: int, n_freqs: int, grid: Grid) -> float:
    """Multiply-adds for a frame, from its lags to its frequencies."""
    by_product = n_planes * n_freqs if n_planes * n_freqs <= _MAX_TABLE else math.inf
    if not grid or grid[0] < 2 or grid[0] & (grid[0] - 1):
        return by_product
    return min(by_product, _FFT_COST * grid[0] * math.log2(grid[0]))


def multitaper(
    x: Tensor, tapers: Tensor, weights: Tensor, cycles: Tensor, grid: Grid, hop: int
) -> Tensor:
    """``x`` (..., n_sets, n_times), with tapers (n_sets, n_tapers, n_window) for each set."""
    n_sets, _, n_window = tapers.shape
    rows = tapers.numpy()
    forms = np.zeros((n_sets, n_window + 1, 2 * n_window), np.float32)
    weighted = rows * weights.numpy()[..., None]
    with _thread_pools().limit(limits=1, user_api="blas"):
        forms[:, :n_window, :n_window] = weighted.transpose(0, 2, 1) @ rows
    skewed = forms.reshape(n_sets, -1)[:, : n_window * (2 * n_window + 1)]
    diagonals = skewed.reshape(n_sets, n_window, -1)[..., :n_window].transpose(0, 2, 1)
    out = _allocate(x, len(cycles), hop)
    _by_lags(_LAGS, x, diagonals, cycles, grid, hop, out)
    return torch.from_numpy(out).mT


def cohen(
    x: Tensor,
    to_complex: Callable[[Tensor], Tensor],
    kernel: Tensor,
    cycles: Tensor,
    grid: Grid,
    hop: int,
) -> Tensor:
    """In blocks of signals, so that their complex copies take bounded memory."""
    signals, taps = x.reshape(-1, x.shape[-1]), kernel.numpy()[None]
    out, at_once = _allocate(signals, len(cycles), hop), 16 * max(4, 2**16 // x.shape[-1])
    for start in range(0, len(signals), at_once):
        z = to_complex(signals[start : start + at_once])
        _by_lags(_COHEN, z, taps, cycles, grid, hop, out[start : start + at_once])
    return torch.from_numpy(out).mT.reshape(*x.shape[:-1], len(cycles), -1)


def filter_power(x: Tensor, filters: Tensor, reaches: list[int], hop: int) -> Tensor:
    """The power behind complex filters (2, n_freqs, n_window), which end at their reaches."""
    taps = filters.numpy().transpose(1, 0, 2).reshape(1, -1, filters.shape[-1])
    out = _allocate(x, len(reaches), hop)
    _run(_FILTERS, x, taps, _Sum(np.zeros(0), np.array(reaches)), hop, 4.0 * sum(reaches), out)
    return torch.from_numpy(out).mT


def _allocate(x: Tensor, n_freqs: int, hop: int) -> np.ndarray:
    """NumPy asks for huge pages, which are faulted in twice as fast."""
    return np.empty((*x.shape[:-1], -(-x.shape[-1] // hop), n_freqs), np.float32)


def _by_lags(
    kind: int, x: Tensor, taps: np.ndarray, cycles: Tensor, grid: Grid, hop: int, out: np.ndarray
) -> None:
    """``cycles`` are the frequencies, in turns from one lag to the next."""
    n_freqs, n_parts, period = len(cycles), 2 if kind == _COHEN else 1, 2 * taps.shape[1]
    if grid and kind == _LAGS and grid[0] >= taps.shape[1]:
        period = grid[0]
    n_lags = min(taps.shape[1], period // 2 + 1)
    cost = lag_sum_cost(n_lags * n_parts, n_freqs, grid)
    if grid and cost != n_lags * n_parts * n_freqs:
        n_fft, bins = grid[0], grid[1].numpy()
        n_bits = n_fft.bit_length() - 1
        picks = sum((bins >> bit & 1) << (n_bits - 1 - bit) for bit in range(n_bits))
        angles = 2 * np.pi * np.arange(n_fft // 2) / n_fft
        waves = np.stack([np.cos(angles), np.sin(angles)], 1)
    else:
        n_fft, picks, lags = 0, np.zeros(n_freqs), np.arange(n_lags)[:, None]
        padded = np.pad(cycles.numpy(), (0, -n_freqs % _FREQS)).reshape(-1, 1, _FREQS)
        angles = 2 * np.pi * padded * lags
        waves = np.stack(
            [wave(angles) * (1 + (lags > 0)) for wave in (np.cos, np.sin)[:n_parts]], 2
        )
    summing = _Sum(waves, np.asarray(picks), n_fft, period)
    _run(kind, x, taps, summing, hop, cost + taps[0].size / 2, out)


def _run(
    kind: int,
    x: Tensor,
    taps: np.ndarray,
    summing: _Sum,
    hop: int,
    frame_cost: float,
    out: np.ndarray,
) -> None:
    waves, picks, n_fft, period = summing
    n_times, n_freqs, (n_sets, n_tap_rows, n_window) = x.shape[-1], len(picks), taps.shape
    n_frames, n_signals = -(-n_times // hop), x.numel() // n_times
    hop = min(hop, n_times)  # there is one frame either way
    arrays = [
        np.ascontiguousarray(x.resolve_conj().resolve_neg().numpy()),
        np.ascontiguousarray(taps, np.float32),
        np.ascontiguousarray(waves, np.float32),
        np.ascontiguousarray(picks, np.int64),
        out,
    ]
    # Neighbouring tiles form some products twice, so a long window needs long tiles.
    tile = 64 if n_window > 4 * hop else 16
    sizes = (n_signals // n_sets, n_sets, n_times, n_tap_rows, n_window, hop, n_frames, n_freqs)
    job = Job(*(array.ctypes.data for array in arrays), kind, *sizes, n_fft, period, tile, 0)
    run(job, frame_cost * n_frames * n_signals)
