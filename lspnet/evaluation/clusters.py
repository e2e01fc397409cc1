"""A cluster-based permutation test of where the classes' images differ, within the cells.

MNE's tests exchange all observations freely, which would count who was recorded and when.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, stats

from lspnet.grouping import centred, is_pure, numbered, sign_patterns, sums

from .cells import Cells

_N_PERMUTATIONS = 199
_AT_ONCE = 2**19  # values, as detrending makes several copies in float64
LEVEL = 0.025  # half the usual one, since drift leaves trials only nearly exchangeable
LEAST_PEOPLE = 7  # fewer have too few patterns of signs to reach the level
_NEIGHBOURS = np.pad(ndimage.generate_binary_structure(2, 1)[None], ((1, 1), (0, 0), (0, 0)))


@dataclass(frozen=True)
class Clusters:
    significant: np.ndarray  # (channel, frequency, time)
    p_values: list[float]  # of the significant clusters, rising
    n_items: int  # that were permuted
    n_people: int  # in whose own trials the classes were compared

    @property
    def is_over_people(self) -> bool:
        return self.n_people >= LEAST_PEOPLE


def cluster_test(
    images: np.ndarray, rows: np.ndarray, cells: Cells, people: np.ndarray | None = None
) -> Clusters | None:
    """Test the images (trial, channel, frequency, time) of the trials ``rows``.

    A cluster lies within a channel, and the correction is over all channels. Where enough
    ``people`` have several classes, the test flips the sign of each one's contrast. Return None if
    no cell holds two classes.
    """
    items, first, item_of_row = np.unique(cells.items[rows], return_index=True, return_inverse=True)
    within = numbered(cells.cells[items])
    classes = cells.target.dependence.contrasts(cells.y[items], within)
    is_compared = (sums(cells.detrended(classes, items, within) ** 2, within).sum(1) > 1e-9)[within]
    if not is_compared.any():
        return None
    points, counts = images.reshape(len(rows), -1), np.bincount(item_of_row)[:, None]
    means, width = np.empty((is_compared.sum(), points.shape[1]), "f4"), 1 + _AT_ONCE // len(rows)
    for start in range(0, points.shape[1], width):
        own = sums(points[:, start : start + width], item_of_row) / counts
        means[:, start : start + width] = cells.detrended(own, items, within)[is_compared]
    classes, within = centred(classes, within)[is_compared], numbered(within[is_compared])
    contrasts, sizes, _ = np.linalg.svd(classes, full_matrices=False)
    contrasts, rng = contrasts[:, sizes > 1e-9].astype(np.float32), np.random.default_rng(0)
    owners = numbered(np.zeros(len(rows)) if people is None else people)[first][is_compared]
    n_people = len(set(owners)) if is_pure(within, owners).all() else 0
    if n_people >= LEAST_PEOPLE:
        shares, threshold = _over_people(means, contrasts, numbered(owners), rng)
    else:
        order, dependence = cells.order[items][is_compared], cells.target.dependence
        orders = [dependence.exchange(within, order, rng) for _ in range(_N_PERMUTATIONS)]
        shares, threshold = _over_items(means, contrasts, within, orders)

    def masses(explained: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        labels = ndimage.label(explained.reshape(images.shape[1:]) > threshold, _NEIGHBOURS)[0]
        return labels, np.bincount(labels.ravel(), explained)[1:]

    labels, found = masses(next(shares))
    nulls = [masses(own)[1].max(initial=0) for own in shares]
    p_values = (1 + (np.c_[nulls] >= found * (1 - 1e-5)).sum(0)) / (1 + len(nulls))
    significant = np.r_[False, p_values <= LEVEL][labels]
    return Clusters(significant, sorted(p_values[p_values <= LEVEL].tolist()), len(means), n_people)


def _over_items(
    means: np.ndarray, contrasts: np.ndarray, within: np.ndarray, orders: list[np.ndarray]
) -> tuple[Iterator[np.ndarray], float]:
    """The share of each point's variance that the classes explain follows a beta distribution."""
    means = means / np.linalg.norm(means, axis=0).clip(1e-12)
    n_contrasts, n_free = contrasts.shape[1], len(means) - within.max() - 1
    shares = (((contrasts[own].T @ means) ** 2).sum(0) for own in [np.arange(len(means)), *orders])
    return shares, stats.beta.isf(0.05, n_contrasts / 2, max(1, n_free - n_contrasts) / 2)


def _over_people(
    means: np.ndarray, contrasts: np.ndarray, owners: np.ndarray, rng: np.random.Generator
) -> tuple[Iterator[np.ndarray], float]:
    """So does the share of the people's contrasts that their mean explains."""
    n, n_contrasts = owners.max() + 1, contrasts.shape[1]
    own = ((contrasts[owners == person], means[owners == person]) for person in range(n))
    effects = np.stack([weights.T @ values / np.linalg.norm(weights) for weights, values in own])
    effects /= np.sqrt(n * (effects**2).sum((0, 1))).clip(1e-12)
    patterns = sign_patterns(n, 1 + _N_PERMUTATIONS, rng).astype(np.float32)
    shares = ((np.tensordot(signs, effects, 1) ** 2).sum(0) for signs in patterns)
    return shares, stats.beta.isf(0.05, n_contrasts / 2, n_contrasts * (n - 1) / 2)
