"""Chooses the Hermite tapers of each frequency, for the least squared error of log power.

No truth is needed. A candidate's log power is set against that of a single taper of the same
scale, which is noisy but hardly smoothed. What the two would share on stationary noise is taken
off, as in Mallows' Cp. The result is the variance of the true log power less the squared error.
"""

import math
from functools import lru_cache

import numpy as np
import torch
from scipy import special
from torch import Tensor

from lspnet.functional.filterbank import filter_bank_power
from lspnet.functional.precision import full_precision

from .hermite import MAX_TAPERS, geometric_weights, hermite_tapers

SCALES = 2 ** (np.arange(11) / 2) / 32  # seconds
COUNTS = np.array([1, 1.5, 2, 3, 4.5, 7, 10, 15])
_N_TIMES, _N_SIGNALS, _LEAST_TRIALS, _MOST_SIGNALS = 16, 400, 8, 1600
_NOISE_CYCLES = np.linspace(0.1, 0.4, 24)  # per sample
_HALF_BAND, _NOISE_WIDTH = 1.2, 16  # of the tapers, in cycles a scale; samples in a scale
_FLOOR = 1e-3  # of the whitened power
_TEMPERATURE = 0.01  # of the gain, for single trials
_LEAST_WIDTH, _RELATIVE_WIDTH = 1.5, 0.2  # the widest smoothing: in hertz, and of the frequency
_KNEE = 40.0  # Hz; the choice is made at every hertz below, and in steps of 2.5 % above


def sample_for_choice(x: Tensor, n_average: int) -> tuple[Tensor, np.ndarray]:
    """Draw the trials that the choice needs, and say which of their channels to use."""
    rng, (n_trials, n_channels) = np.random.default_rng(0), x.shape[:2]
    rows = rng.permutation(n_trials)[: max(_LEAST_TRIALS, 2 * n_average, _N_SIGNALS // n_channels)]
    channels = rng.permutation(n_channels)[: max(4, _MOST_SIGNALS // len(rows))]
    return x[torch.from_numpy(rows).to(x.device)], np.sort(channels)


def choose_tapers(
    whitened: Tensor, sfreq: float, freqs: np.ndarray, n_average: int, longest: float = np.inf
) -> tuple[np.ndarray, np.ndarray]:
    """Return the scale and the count for each of ``freqs``.

    Parameters
    ----------
    whitened : Tensor, shape (n_trials, n_channels, n_times)
    sfreq : float
    freqs : ndarray
        In hertz.
    n_average : int
        The number of trials whose mean the tapers are to be best for.
    longest : float
        The most smoothing in time, as a standard deviation in seconds. It gives way at frequencies
        that so short a window would not resolve.
    """
    n_average = min(n_average, len(whitened))
    whitened = whitened[: len(whitened) // n_average * n_average]
    grid, duration = _design_grid(freqs, sfreq), whitened.shape[-1] / sfreq
    allowed = _allowed(grid, sfreq, duration, longest)
    gains = np.full(allowed.shape, np.nan)
    for index in np.flatnonzero(allowed.any((1, 2))):
        scale, is_needed = float(SCALES[index]), allowed[index].any(0)
        z, rate = _decimated(whitened, sfreq, grid.max() + _HALF_BAND / scale)
        shared, spread = _moments(z, rate, grid[is_needed], scale, n_average)
        # On white noise only the scale's share of the trial counts, so fewer samples do as well.
        n_noise = min(z.shape[-1], _whole_frames(_NOISE_WIDTH * duration / scale))
        by_chance = _shared_on_noise((*z.shape[:2], n_noise), n_noise / duration, scale, n_average)
        neighbours = _neighbours(grid, is_needed)
        gains[index][:, is_needed] = (2 * (shared - by_chance[:, None]) - spread) @ neighbours
    # A soft choice is continuous in the data, so that rounding or another unit cannot flip it.
    shares = special.softmax(np.where(allowed, gains * n_average / _TEMPERATURE, -np.inf), (0, 1))
    logs = np.log(SCALES) @ shares.sum(1), np.log(COUNTS) @ shares.sum(0)
    scales, counts = (np.exp(np.interp(freqs, grid, values)) for values in logs)
    return scales, counts


def _whole_frames(n_times: float) -> int:
    return _N_TIMES * max(4, math.ceil(n_times / _N_TIMES))


def _decimated(z: Tensor, sfreq: float, highest: float) -> tuple[Tensor, float]:
    """Drop the frequencies that no taper reaches, and keep the density of the others."""
    n_times = z.shape[-1]
    if (n_kept := _whole_frames(2 * highest * n_times / sfreq)) >= n_times:
        return z.float(), sfreq
    slower = torch.fft.irfft(torch.fft.rfft(z, norm="ortho"), n_kept, norm="ortho")
    return slower.float(), sfreq * n_kept / n_times


def _as_steps(freqs: np.ndarray) -> np.ndarray:
    return np.where(freqs < _KNEE, freqs, _KNEE * (1 + np.log(freqs.clip(_KNEE) / _KNEE)))


def _design_grid(freqs: np.ndarray, sfreq: float) -> np.ndarray:
    """Return the frequencies around ``freqs`` at which the candidates are scored."""
    steps = np.unique(np.round(_as_steps(freqs))[:, None] + [-1, 0, 1])
    grid = np.where(steps < _KNEE, steps, _KNEE * np.exp(steps / _KNEE - 1))
    return np.unique(grid.clip(min(1, sfreq / 8), 0.49 * sfreq))


def _neighbours(grid: np.ndarray, is_needed: np.ndarray) -> np.ndarray:
    """Return the matrix that smooths the gains by one step of the grid."""
    steps = _as_steps(grid[is_needed])
    weights = np.exp(-((steps[:, None] - steps) ** 2) / 2)
    return weights / weights.sum(0)


def _allowed(grid: np.ndarray, sfreq: float, duration: float, longest: float) -> np.ndarray:
    """Return which candidates (scale, count, frequency) may be chosen."""
    spreads = np.sqrt(COUNTS / 2)[:, None]
    scales = SCALES[:, None, None]
    seconds, hertz = spreads * scales, spreads / (2 * np.pi * scales)
    widest = np.minimum(np.maximum(_LEAST_WIDTH, _RELATIVE_WIDTH * grid), sfreq / 8)
    is_narrow = hertz <= np.maximum(widest, hertz.min())
    shortest = np.where(is_narrow, seconds, np.inf).min((0, 1))
    # A taper that is far longer than the trial is only cut off.
    return is_narrow & ((seconds <= longest) & (scales <= duration) | (seconds <= shortest))


def _moments(
    z: Tensor, sfreq: float, freqs: np.ndarray, scale: float, n_average: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the covariance of log power with a single taper's, and its variance (count, freq)."""
    hop, n_freqs = -(-z.shape[-1] // _N_TIMES), len(freqs)
    tapers = hermite_tapers(np.array([scale * sfreq]), np.ones((1, MAX_TAPERS)), z.shape[-1])
    filters = torch.from_numpy(tapers.filters(freqs / sfreq)).to(z).flatten(0, 1).unsqueeze(1)
    power = filter_bank_power(z, filters, tapers.reaches[0].tolist() * n_freqs, hop).mT
    weights, energies = geometric_weights(COUNTS), tapers.energies(z.shape[-1], hop)[0]
    means = power.unflatten(0, (-1, n_average)).mean(1).unflatten(-1, (n_freqs, MAX_TAPERS))
    with full_precision(z):  # (group, channel, time, frequency, count)
        density = means @ torch.from_numpy(weights.T).to(z)
    density /= torch.from_numpy(weights @ energies).to(z).T.unsqueeze(1)
    logs = (density + _FLOOR).log()
    logs -= logs.mean((0, 2), keepdim=True)
    shared, spread = (
        (logs * other).mean((0, 1, 2)).T.cpu().numpy() for other in (logs[..., :1], logs)
    )
    return shared, spread


@lru_cache(256)
def _shared_on_noise(
    shape: tuple[int, ...], sfreq: float, scale: float, n_average: int
) -> np.ndarray:
    noise = torch.from_numpy(np.random.default_rng(0).standard_normal(shape, np.float32))
    return _moments(noise, sfreq, _NOISE_CYCLES * sfreq, scale, n_average)[0].mean(1)
