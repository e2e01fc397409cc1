"""Lays out each transform's operands for the compiled kernel, and estimates what it costs.

The tables need no matrix product: its threads would wake, and spin against the kernel's.
Costs are for one frame, in float32 multiply-adds of a matrix product, as measured on a CPU.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .library import LANES, Job, kernel_path, run

_LAGS, _COHEN, _FILTERS, _DIRECT, _GRADIENT = range(5)
_FREQS = 3
_FFT_COST = 4  # for each point and stage
_DOUBLE_COST = 2
_FORM_COST = 8  # for each taper and entry of the quadratic form, once
_STRAND_COSTS = {1: 6, 2: 9, 4: 17, 8: 36, 16: 80, 32: 180}  # by the length of its FFT
_MOVE_COST = 20  # for each number that enters or leaves the lanes
_WAVE_COST = 1000  # for each cosine and sine of a table, once
_MAX_TABLE = 2**23

Grid = tuple[int, Tensor] | None  # an FFT's length and bins


class _Tables(NamedTuple):
    """See Job in kernel.c, and the header of each kind."""

    taps: np.ndarray
    weights: np.ndarray
    waves: np.ndarray
    picks: np.ndarray
    n_window: int
    n_fft: int = 0
    period: int = 0


def lane_share(x: Tensor, n_sets: int = 1) -> float:
    """How much of the vectors these signals would fill; zero where the kernel cannot take them."""
    lanes, n_rows = LANES[kernel_path()], x.numel() // x.shape[-1] // n_sets
    if not lanes or not n_rows or x.dtype not in (torch.float32, torch.complex64):
        return 0.0
    return n_rows / (lanes * math.ceil(n_rows / lanes))


def lag_sum_cost(n_planes: int, n_freqs: int, grid: Grid) -> float:
    """Estimate the cost of the sum from a frame's lags to its frequencies."""
    cost = n_planes * n_freqs if n_planes * n_freqs <= _MAX_TABLE else math.inf
    if grid and grid[0] > 1 and not grid[0] & (grid[0] - 1):
        cost = min(cost, _FFT_COST * grid[0] * math.log2(grid[0]))
    return _DOUBLE_COST * cost


def lags_cost(
    n_tapers: int, n_window: int, n_freqs: int, grid: Grid, hop: int, n_frames: float
) -> float:
    """Estimate the cost of ``multitaper_by_lags`` for each of ``n_frames`` frames."""
    smoothing = _DOUBLE_COST * n_window * (0.45 * n_window + 5 * min(hop, n_window))
    moving = _MOVE_COST * (hop + n_freqs)
    form = _FORM_COST * n_tapers * n_window**2 / n_frames
    return smoothing + moving + lag_sum_cost(n_window, n_freqs, grid) + form


def direct_cost(
    n_tapers: int, n_window: int, n_freqs: int, grid: Grid, hop: int, n_frames: float
) -> float:
    """Estimate the cost of ``multitaper_direct`` for each of ``n_frames`` frames."""
    cost, _, period = _strands(n_window, n_freqs, grid)
    n_waves = n_freqs * min(period, n_window)
    if n_waves > _MAX_TABLE:
        return math.inf
    return n_tapers * cost + _MOVE_COST * (hop + n_freqs) + _WAVE_COST * n_waves / n_frames


def _strands(n_window: int, n_freqs: int, grid: Grid) -> tuple[float, int, int]:
    """The cheapest way to deal a frame into strands: its cost, their length and their period."""
    options = [(n_window * (_STRAND_COSTS[1] + 2 * n_freqs), 1, n_window)]
    if not grid:
        return options[0]
    for n_fft, strand_cost in list(_STRAND_COSTS.items())[1:]:
        span = math.lcm(grid[0], n_fft)
        period = span * -(-n_window // span) // n_fft
        n_strands = min(period, n_window)
        padding = 2 * n_fft * min(n_strands, n_fft * period - n_window)
        summing = n_freqs * n_strands * (2 if n_fft == 2 else 4)
        options.append((n_strands * strand_cost + padding + summing, n_fft, period))
    return min(options)


def _direct_tables(
    tapers: Tensor, weights: Tensor, cycles: Tensor, grid: Grid
) -> tuple[_Tables, float]:
    """Return them with the cost of a frame."""
    n_sets, n_tapers, n_window = tapers.shape
    cost, n_fft, period = _strands(n_window, len(cycles), grid)
    padded = np.pad(tapers.numpy(), [(0, 0), (0, 0), (0, n_fft * period - n_window)])
    taps = padded.reshape(n_sets, n_tapers, n_fft, period).swapaxes(2, 3)[:, :, :n_window]
    turns = cycles.numpy()
    bins = np.rint(turns * n_fft * period).astype(np.int64) % n_fft
    # A real FFT keeps half of its bins. The others are conjugates, which turn the other way.
    is_mirrored = 2 * bins > n_fft
    angles = 2 * np.pi * np.outer(np.where(is_mirrored, -turns, turns), np.arange(taps.shape[2]))
    waves = np.stack([np.cos(angles), np.sin(angles)], -1)
    picks = np.where(is_mirrored, n_fft - bins, bins)
    return _Tables(taps, weights.numpy(), waves, picks, n_window, n_fft, period), n_tapers * cost


def multitaper_direct(
    x: Tensor, tapers: Tensor, weights: Tensor, cycles: Tensor, grid: Grid, hop: int
) -> Tensor:
    """Transform each tapered frame of ``x`` (..., n_sets, n_times).

    ``tapers`` are (n_sets, n_tapers, n_window), and ``cycles`` the frequencies in turns a sample.
    """
    tables, cost = _direct_tables(tapers, weights, cycles, grid)
    out = _allocate(x, len(cycles), hop)
    _run(_DIRECT, x, tables, hop, cost, out)
    return torch.from_numpy(out).mT


def multitaper_gradients(
    given: Tensor,
    x: Tensor,
    tapers: Tensor,
    weights: Tensor,
    cycles: Tensor,
    grid: Grid,
    hop: int,
    of_signal: bool,
) -> tuple[Tensor, Tensor]:
    """From the spectrogram's gradient, those of ``x`` (empty unless wanted) and the weights."""
    tables, cost = _direct_tables(tapers, weights, cycles, grid)
    by_sample = np.zeros(x.shape if of_signal else 0, np.float32)
    by_weight = np.zeros((x.numel() // x.shape[-1] // len(weights), *weights.shape))
    by_frame = given.mT.resolve_neg().contiguous().numpy()
    _run(_GRADIENT, x, tables, hop, 2 * cost, by_sample if of_signal else None, by_frame, by_weight)
    return torch.from_numpy(by_sample), torch.from_numpy(by_weight.sum(0)).float()


def multitaper_by_lags(
    x: Tensor, tapers: Tensor, weights: Tensor, cycles: Tensor, grid: Grid, hop: int
) -> Tensor:
    """Give the result of ``multitaper_direct`` at one cost for any number of tapers."""
    out = _allocate(x, len(cycles), hop)
    _by_lags(_LAGS, x, tapers.numpy(), weights.numpy(), cycles, grid, hop, out)
    return torch.from_numpy(out).mT


def cohen(
    x: Tensor,
    to_complex: Callable[[Tensor], Tensor],
    kernel: Tensor,
    cycles: Tensor,
    grid: Grid,
    hop: int,
) -> Tensor:
    """In blocks of signals, so that their complex128 copies take bounded memory."""
    signals, taps = x.reshape(-1, x.shape[-1]), kernel.numpy()[None]
    out, at_once = _allocate(signals, len(cycles), hop), 16 * max(2, 2**15 // x.shape[-1])
    for start in range(0, len(signals), at_once):
        z = to_complex(signals[start : start + at_once])
        _by_lags(_COHEN, z, taps, np.zeros(0), cycles, grid, hop, out[start : start + at_once])
    return torch.from_numpy(out).mT.reshape(*x.shape[:-1], len(cycles), -1)


def filter_power(x: Tensor, filters: Tensor, reaches: list[int], hop: int) -> Tensor:
    """Sum the power behind complex filters (n_freqs, n_filters, 2, n_window) for each frequency."""
    n_window, unused = filters.shape[-1], np.zeros(0)
    out = _allocate(x, len(filters), hop)
    tables = _Tables(
        filters.numpy().reshape(1, -1, n_window), unused, unused, np.array(reaches), n_window
    )
    _run(_FILTERS, x, tables, hop, 4.0 * sum(reaches), out)
    return torch.from_numpy(out).mT


def _allocate(x: Tensor, n_freqs: int, hop: int) -> np.ndarray:
    """NumPy asks for huge pages, which are faulted in twice as fast."""
    return np.empty((*x.shape[:-1], -(-x.shape[-1] // hop), n_freqs), np.float32)


def _by_lags(
    kind: int,
    x: Tensor,
    taps: np.ndarray,
    weights: np.ndarray,
    cycles: Tensor,
    grid: Grid,
    hop: int,
    out: np.ndarray,
) -> None:
    """``cycles`` are the frequencies, in turns from one lag to the next."""
    n_freqs, n_window = len(cycles), taps.shape[2]
    n_parts, all_lags = (2, taps.shape[1]) if kind == _COHEN else (1, n_window)
    period = grid[0] if grid and kind == _LAGS and grid[0] >= all_lags else 2 * all_lags
    n_lags = min(all_lags, period // 2 + 1)
    cost = lag_sum_cost(n_lags * n_parts, n_freqs, grid)
    if grid and cost < lag_sum_cost(n_lags * n_parts, n_freqs, None):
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
    tables = _Tables(taps, weights, waves, np.asarray(picks), n_window, n_fft, period)
    _run(kind, x, tables, hop, cost + all_lags * n_window, out)


def _run(
    kind: int,
    x: Tensor,
    tables: _Tables,
    hop: int,
    frame_cost: float,
    out: np.ndarray | None,
    given: np.ndarray | None = None,
    by_weight: np.ndarray | None = None,
) -> None:
    *reals, picks, n_window, n_fft, period = tables
    n_times, (n_sets, n_tap_rows) = x.shape[-1], tables.taps.shape[:2]
    n_frames, n_signals = -(-n_times // hop), x.numel() // n_times
    hop = min(hop, n_times)  # there is one frame either way
    dtype = np.float64 if kind in (_LAGS, _COHEN) else np.float32
    arrays = [
        np.ascontiguousarray(x.resolve_conj().resolve_neg().numpy()),
        *(np.ascontiguousarray(table, dtype) for table in reals),
        np.ascontiguousarray(picks, np.int64),
        out,
        given,
        by_weight,
    ]
    addresses = [None if array is None else array.ctypes.data for array in arrays]
    # Neighbouring tiles repeat some work, so a long window needs long tiles.
    tile = 64 if n_window > 4 * hop else 16
    n_freqs = out.shape[-1] if kind == _FILTERS and out is not None else len(picks)
    sizes = (n_signals // n_sets, n_sets, n_times, n_tap_rows, n_window, hop, n_frames, n_freqs)
    job = Job(*addresses, kind, *sizes, n_fft, period, tile, 0)
    run(job, frame_cost * n_frames * n_signals)
