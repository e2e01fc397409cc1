"""Arithmetic on the ids of groups of trials."""

import math

import numpy as np
from scipy.sparse import csr_array


def numbered(*columns: np.ndarray) -> np.ndarray:
    """A number for each distinct combination."""
    ids = np.unique(columns[0], return_inverse=True)[1]
    for column in columns[1:]:
        values, codes = np.unique(column, return_inverse=True)
        ids = np.unique(ids * len(values) + codes, return_inverse=True)[1]
    return ids


def is_pure(ids: np.ndarray, y: np.ndarray) -> np.ndarray:
    """For each trial, whether all that share its id share its class."""
    ids, pairs = numbered(ids), numbered(ids, y)
    return np.bincount(pairs)[pairs] == np.bincount(ids)[ids]


def sums(values: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """Sum the rows of ``values`` that share an id."""
    members = csr_array((np.ones(len(ids)), (ids, np.arange(len(ids)))))
    return (members @ values.reshape(len(ids), -1)).reshape(members.shape[0], *values.shape[1:])


def centred(values: np.ndarray, ids: np.ndarray) -> np.ndarray:
    return values - sums(values, ids)[ids] / np.bincount(ids)[ids, None]


def count_below(values: np.ndarray, others: np.ndarray) -> np.ndarray:
    """For each value, how many of ``others`` are smaller, with ties as halves."""
    others = np.sort(others)
    return (np.searchsorted(others, values) + np.searchsorted(others, values, "right")) / 2


def shuffled_within(cells: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw a permutation that keeps every entry in its cell."""
    permutation = np.empty(len(cells), int)
    permutation[cells.argsort(kind="stable")] = np.lexsort((rng.random(len(cells)), cells))
    return permutation


def ranks_within(values: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """Each value's rank among those that share its id, between zero and one. Ties share theirs."""
    ids = numbered(ids)
    sizes, keys = np.bincount(ids), numbered(ids, values)
    below = count_below(keys, keys) - (sizes.cumsum() - sizes)[ids]
    return (below + 0.5) / (sizes[ids] + 1)


def sign_patterns(n: int, most: int, rng: np.random.Generator) -> np.ndarray:
    """Return all patterns of n signs, or so many random ones. The first is all plus."""
    if n <= math.log2(most):  # 2**n overflows in NumPy's integers
        return 1.0 - 2 * (np.arange(2**n)[:, None] >> np.arange(n)[::-1] & 1)
    return np.vstack([np.ones(n), rng.choice((1.0, -1.0), (most - 1, n))])
