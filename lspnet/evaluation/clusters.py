"""A cluster-based permutation test of where the classes' images differ, over the units."""

import inspect
import warnings
from dataclasses import dataclass

import numpy as np
from scipy import stats

from .units import is_pure, numbered

_N_PERMUTATIONS = 200
_MIN_PAIRS = 6  # with fewer, no flipping of signs reaches 0.05


@dataclass(frozen=True)
class Clusters:
    significant: np.ndarray  # (channel, frequency, time)
    p_values: list[float]  # of all clusters, rising
    over: str  # what was permuted


def _means(images: np.ndarray, ids: np.ndarray) -> np.ndarray:
    order = ids.argsort(kind="stable")
    counts = np.bincount(ids)
    sums = np.add.reduceat(images[order], counts.cumsum() - counts)
    return sums / counts.reshape(-1, 1, 1).astype(images.dtype)


def _f_values(*classes: np.ndarray) -> np.ndarray:
    n = sum(map(len, classes))
    sums = [samples.sum(0) for samples in classes]
    common = sum(sums) ** 2 / n
    between = sum(total**2 / len(c) for total, c in zip(sums, classes, strict=True)) - common
    within = sum(np.einsum("ij,ij->j", c, c) for c in classes) - common - between
    return between * (n - len(classes)) / (len(classes) - 1) / np.maximum(within, 1e-12)


def cluster_test(
    images: np.ndarray, y: np.ndarray, units: np.ndarray, subjects: np.ndarray, unit: str
) -> Clusters | None:
    """For images (trial, channel, frequency, time). None where the units are too few.

    A cluster lies within a channel, and the correction is over all channels.
    """
    from mne.stats import permutation_cluster_1samp_test, permutation_cluster_test

    # A row of zeros separates the channels, which then make one image.
    padded = np.pad(images - images.mean(0), ((0, 0), (0, 0), (0, 1), (0, 0)))
    stacked, people = padded.reshape(len(images), -1, images.shape[-1]), numbered(subjects)
    n_classes, n_people = len(set(y)), people.max() + 1
    options = {"n_permutations": _N_PERMUTATIONS, "out_type": "indices", "verbose": "error"}
    is_recent = "rng" in inspect.signature(permutation_cluster_test).parameters
    options["rng" if is_recent else "seed"] = 0
    cells = numbered(people, y)
    with warnings.catch_warnings(action="ignore"):
        if n_classes == 2 and n_people >= _MIN_PAIRS and cells.max() + 1 == 2 * n_people:
            means, over = _means(stacked, cells), f"{n_people} subjects"
            found = permutation_cluster_1samp_test(
                means[1::2] - means[::2],
                stats.t.isf(0.025, n_people - 1),
                stat_fun=lambda d: d.mean(0) * np.sqrt(len(d) - 1) / np.maximum(d.std(0), 1e-12),
                **options,
            )
        else:
            if not is_pure(people, y).any():
                stacked = stacked - _means(stacked, people)[people]
            cells = numbered(units, y)
            means, labels = _means(stacked, cells), y[np.unique(cells, return_index=True)[1]]
            if np.unique(labels, return_counts=True)[1].min() < 2:
                return None
            over = f"{len(set(units))} {unit}s"
            found = permutation_cluster_test(
                [means[labels == label] for label in np.unique(y)],
                stats.f.isf(0.05, n_classes - 1, len(means) - n_classes),
                tail=1,
                stat_fun=_f_values,
                **options,
            )
    significant = np.zeros(stacked.shape[1:], bool)
    for cluster, p_value in zip(found[1], found[2], strict=True):
        significant[cluster] |= p_value <= 0.05
    return Clusters(significant.reshape(padded.shape[1:])[:, :-1], sorted(found[2]), over)
