"""Hermite tapers with geometric weights, the family that the optimal tapers of an LSP resemble.

A scale s is the standard deviation of the first taper's envelope, in seconds. A count K sets the
weights ((K - 1) / (K + 1))^k. Together the tapers average about K independent estimates.
"""

from typing import NamedTuple

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view

from lspnet.functional.filterbank import UNUSED

MAX_TAPERS = 16
_LEAST_WEIGHT = 0.02
_MARGIN = 4.0  # scales past a taper's last turning point, where it is under 1e-5 of its peak
_BAND_MARGIN, _SPARE = 1.0, 11  # with these, the power is within about 1e-5 of the direct sum
_RANK_RATIO = 1.12  # between the groups of frequencies that share their sequences
_LEAST_SAVING, _MOST_VALUES = 1.5, 2**24


class Tapers(NamedTuple):
    values: np.ndarray  # (n_freqs, n_tapers, n_window), times the roots of their weights
    reaches: np.ndarray  # (n_freqs, n_tapers), in samples from the centre

    def energies(self, n_times: int, hop: int) -> np.ndarray:
        """Return how much of each lies inside the trial: (n_freqs, n_tapers, n_frames)."""
        sums, n = (
            np.pad((self.values**2).cumsum(-1), ((0, 0), (0, 0), (1, 0))),
            self.values.shape[2],
        )
        first = n // 2 - np.arange(0, n_times, hop)  # the place of the trial's first sample
        return sums[..., (first + n_times).clip(0, n)] - sums[..., first.clip(0)]

    def filters(self, cycles: np.ndarray) -> np.ndarray:
        """Return them on waves of so many cycles a sample, as `filter_bank_power` takes them."""
        waves = _waves(cycles, self.values.shape[2]).astype(np.float32)
        return self.values[:, :, None].astype(np.float32) * waves[:, None]


class Projection(NamedTuple):
    """A group of frequencies, as `narrowband_power` takes it."""

    members: np.ndarray
    waves: np.ndarray
    tapers: np.ndarray


def _waves(cycles: np.ndarray, n_times: int) -> np.ndarray:
    angles = 2 * np.pi * np.outer(cycles, np.arange(n_times))
    return np.stack([np.cos(angles), np.sin(angles)], 1)


def hermite_functions(points: np.ndarray, n: int) -> np.ndarray:
    """Return the first n Hermite functions at ``points`` (..., n_points), as (..., n, n_points)."""
    functions = [np.zeros_like(points), np.pi**-0.25 * np.exp(-(points**2) / 2)]
    for k in range(1, n):
        functions.append(
            (2 / k) ** 0.5 * points * functions[-1] - (1 - 1 / k) ** 0.5 * functions[-2]
        )
    return np.stack(functions[1:], -2)


def geometric_weights(counts: np.ndarray) -> np.ndarray:
    """Return the weights (n_counts, MAX_TAPERS). Those that are too small to matter are zero."""
    weights = ((counts - 1) / (counts + 1))[:, None] ** np.arange(MAX_TAPERS)
    return np.where(weights >= _LEAST_WEIGHT, weights, 0)


def smoothing(scales: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the standard deviations of the smoothing, in seconds and in hertz."""
    weights = geometric_weights(counts)
    spread = np.sqrt(weights @ (np.arange(MAX_TAPERS) + 0.5) / weights.sum(1))
    return spread * scales, spread / (2 * np.pi * scales)


def hermite_tapers(widths: np.ndarray, weights: np.ndarray, n_times: int) -> Tapers:
    """Make the tapers of each frequency, from its scale in samples and its weights."""
    weights, widths = weights[:, : (weights > 0).sum(1).max()], widths[:, None]
    orders = np.arange(weights.shape[1])
    reaches = np.minimum(widths * (np.sqrt(2 * orders + 1) + _MARGIN), n_times - 1).astype(int)
    reaches[weights == 0] = UNUSED
    lags = np.arange(-reaches.max(), reaches.max() + 1)
    values = hermite_functions(lags / widths, len(orders)) * np.sqrt(weights / widths)[..., None]
    values[(abs(lags) > reaches[..., None]) | (abs(values) < 1e-12)] = 0  # subnormals are slow
    return Tapers(values, reaches)


def projections(
    tapers: Tapers, widths: np.ndarray, cycles: np.ndarray, n_times: int, hop: int
) -> list[Projection]:
    """Return the tapers in Slepian sequences, or nothing where that would not save work."""
    n_tapers, centres = (tapers.reaches != UNUSED).sum(1), np.arange(0, n_times, hop)
    # A Hermite function is its own Fourier transform, so it ends as sharply in frequency.
    half_bands = (np.sqrt(2 * n_tapers - 1) + _BAND_MARGIN) / (2 * np.pi * widths)
    steps = np.ceil(np.log(2 * half_bands * n_times + _SPARE) / np.log(_RANK_RATIO))
    ranks = np.ceil(_RANK_RATIO**steps).astype(int)
    cost = (ranks * (n_times + n_tapers * len(centres))).sum()
    direct_cost = (2 * tapers.reaches + 1).clip(0, n_times).sum() * len(centres)
    if _LEAST_SAVING * cost > direct_cost or cost > _MOST_VALUES or ranks.max() >= n_times:
        return []
    from scipy.signal.windows import dpss  # slow to import

    groups = []
    for rank in np.unique(ranks):
        members = np.flatnonzero(ranks == rank)
        basis = dpss(n_times, (rank - _SPARE) / 2, rank, norm=2).astype(np.float32)
        values = tapers.values[members, : n_tapers[members].max()].astype(np.float32)
        padded = np.pad(values, ((0, 0), (0, 0), (n_times, n_times)))
        starts = n_times + values.shape[2] // 2 - centres
        at_frames = sliding_window_view(padded, n_times, 2)[:, :, starts]
        coordinates = (torch.from_numpy(at_frames) @ torch.from_numpy(basis).T).numpy()
        waves = basis[:, None] * _waves(cycles[members], n_times).astype(np.float32)[:, None]
        groups.append(Projection(members, waves, coordinates))
    return groups
