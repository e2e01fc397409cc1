"""Ranks features by information gain."""

import numpy as np


def _entropy(counts: np.ndarray) -> np.ndarray:
    shares = counts / counts.sum(-1, keepdims=True)
    return -(shares * np.log2(np.where(shares > 0, shares, 1))).sum(-1)


def _gain_of_cuts(values: np.ndarray, members: np.ndarray) -> float:
    """Bits gained over these sorted trials, cutting while Fayyad and Irani's MDL rule allows."""
    n, total = len(values), members.sum(0)
    cuts = np.flatnonzero(np.diff(values) > 0) + 1
    if not len(cuts) or np.count_nonzero(total) < 2:
        return 0.0
    below = members.cumsum(0)[cuts - 1]
    left = cuts * _entropy(below) + (n - cuts) * _entropy(total - below)
    best = int(left.argmin())
    gain, cut = n * _entropy(total) - left[best], cuts[best]
    whole, low, high = (
        np.count_nonzero(c) * _entropy(c) for c in (total, below[best], total - below[best])
    )
    n_classes = min(int(np.count_nonzero(total)), 600)  # a higher power of 3 would overflow
    if gain <= np.log2(n - 1) + np.log2(3.0**n_classes - 2) - whole + low + high:
        return 0.0
    parts = (slice(cut), slice(cut, None))
    return float(gain + sum(_gain_of_cuts(values[part], members[part]) for part in parts))


def information_gain(features: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Bits about the class in each column of ``features`` (n_trials, n_features)."""
    members = (y[:, None] == np.unique(y)).astype(float)
    orders = features.argsort(0, kind="stable").T
    gains = [
        _gain_of_cuts(f[order], members[order]) for f, order in zip(features.T, orders, strict=True)
    ]
    return np.array(gains) / len(y)


def rank_features(features: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Columns from best to worst, and each column's gain.

    Ties are common, at no gain and at perfect separation. They go to the feature of whose
    variance the class explains more.
    """
    gains = information_gain(features, y)
    centred = features - features.mean(0)
    between = sum((y == k).mean() * centred[y == k].mean(0) ** 2 for k in np.unique(y))
    explained = between / np.maximum(centred.var(0), 1e-300)
    return np.lexsort((-explained.round(5), -gains.round(9))), gains
