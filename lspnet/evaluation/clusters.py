"""A cluster-based permutation test of where the classes' images differ, within the cells.

MNE's tests exchange all observations freely, which would count who was recorded and when.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, stats

from lspnet.grouping import centred, numbered, sums

from .cells import Cells

_N_PERMUTATIONS = 199
LEVEL = 0.025  # half the usual one, since drift leaves trials only nearly exchangeable
_NEIGHBOURS = np.pad(ndimage.generate_binary_structure(2, 1)[None], ((1, 1), (0, 0), (0, 0)))


@dataclass(frozen=True)
class Clusters:
    significant: np.ndarray  # (channel, frequency, time)
    p_values: list[float]  # of the significant clusters, rising
    n_items: int  # that were permuted


def cluster_test(images: np.ndarray, rows: np.ndarray, cells: Cells) -> Clusters | None:
    """Test the images (trial, channel, frequency, time) of the trials ``rows``.

    A cluster lies within a channel, and the correction is over all channels. Return None if no
    cell holds two classes.
    """
    items, item_of_row = np.unique(cells.items[rows], return_inverse=True)
    within = numbered(cells.cells[items])
    means = sums(images.reshape(len(rows), -1), item_of_row) / np.bincount(item_of_row)[:, None]
    classes = cells.target.dependence.contrasts(cells.y[items], within)
    is_compared = (sums(cells.detrended(classes, items, within) ** 2, within).sum(1) > 1e-9)[within]
    if not is_compared.any():
        return None
    means = cells.detrended(means, items, within)[is_compared]
    contrasts, sizes, _ = np.linalg.svd(centred(classes, within)[is_compared], full_matrices=False)
    contrasts, within = contrasts[:, sizes > 1e-9], numbered(within[is_compared])
    # The share of each point's variance that the classes explain follows a beta distribution.
    means = (means / np.linalg.norm(means, axis=0).clip(1e-12)).astype(np.float32)
    n_contrasts, n_free = contrasts.shape[1], len(means) - within.max() - 1
    threshold = stats.beta.isf(0.05, n_contrasts / 2, max(1, n_free - n_contrasts) / 2)

    def masses(order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        explained = ((contrasts[order].T.astype(np.float32) @ means) ** 2).sum(0)
        labels = ndimage.label(explained.reshape(images.shape[1:]) > threshold, _NEIGHBOURS)[0]
        return labels, np.bincount(labels.ravel(), explained)[1:]

    rng, (labels, found) = np.random.default_rng(0), masses(np.arange(len(means)))
    order = cells.order[items][is_compared]
    shuffles = (
        cells.target.dependence.exchange(within, order, rng) for _ in range(_N_PERMUTATIONS)
    )
    nulls = [masses(shuffle)[1].max(initial=0) for shuffle in shuffles]
    p_values = (1 + (np.c_[nulls] >= found * (1 - 1e-5)).sum(0)) / (1 + _N_PERMUTATIONS)
    significant = np.r_[False, p_values <= LEVEL][labels]
    return Clusters(significant, sorted(p_values[p_values <= LEVEL].tolist()), len(means))
