"""The test behind the verdict: do the predictions rank the classes rightly within the cells?"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from lspnet.grouping import centred, numbered, sums

from .cells import Cells
from .splits import Split, reciprocity

LEVEL = 0.05  # one-sided
_LEAST_IN_A_FOLD = 4  # items of a cell; with fewer, the cell's folds are pooled
_LAGS = 10


def rank_test(cells: Cells, splits: Sequence[Split], outputs: np.ndarray) -> dict[str, Any]:
    """Sum the covariance of ranks and classes over the cells, and test it against its variance.

    ``outputs`` has a row for each test trial of each split. The p-value is None if no cell
    holds two classes.
    """
    items, folds, ranks = _ranks(cells, splits, outputs)
    within = numbered(cells.cells[items], folds)
    classes = cells.detrended(
        cells.target.dependence.contrasts(cells.y[items], within), items, within
    )
    ranks = cells.detrended(ranks, items, within)

    # With repeats an item is tested several times, and still counts once.
    counts = np.bincount(items, minlength=len(cells.y))
    tested = np.flatnonzero(counts)
    a, b = sums(classes, items)[tested] / counts[tested, None], sums(ranks, items)[tested]
    free = np.bincount(items, 1 - 1 / np.bincount(within)[within])[tested] / counts[tested]
    variance = largest = log_arrangements = 0.0
    n_cells = n_items = 0
    ids = cells.cells[tested]
    for own in np.split(ids.argsort(), np.unique(ids, return_counts=True)[1].cumsum()[:-1]):
        if (a[own] ** 2).sum() < 1e-9:
            continue
        has_trend = len(own) > 2 and cells.times[tested[own]].any()
        variance += ((a[own].T @ a[own]) * (b[own].T @ b[own])).sum() / max(
            1, free[own].sum() - has_trend
        )
        largest += np.linalg.norm(a[own]) * np.linalg.norm(b[own])
        sizes = np.unique(cells.y[tested[own]], return_counts=True)[1]
        log_arrangements += special.gammaln(len(own) + 1) - special.gammaln(sizes + 1).sum()
        n_cells, n_items = n_cells + 1, n_items + len(own)
    found = {"n_cells": n_cells, "n_compared": n_items}
    if variance < 1e-12:
        return {"p_value": 1.0 if n_cells else None, **found}

    if n_terms := cells.covariates.shape[1]:
        # Classes and ranks both vary most in the middle of a confound, and its terms use up items.
        variance = max(variance, ((a * b).sum(1) ** 2).sum() * len(tested) / max(free.sum(), 1))
        variance /= max(1 - n_terms / max(free.sum(), 1), 0.1)
    # Two trials that train each other's model count twice, and neighbours in time are alike.
    variance *= (1 + reciprocity(splits)) * _serial_factor(cells, tested, a, b)
    correlation, freedom = (a * b).sum() / largest, largest**2 / variance - 1
    t = correlation * np.sqrt(max(freedom, 0) / max(1 - correlation**2, 1e-12))
    # A perfect ranking fits one arrangement of the classes, and by retraining its opposite too.
    p_value = max(stats.t.sf(t, max(freedom, 1)), 2 * np.exp(-log_arrangements))
    return {"p_value": float(min(p_value, 1)), **found}


def _ranks(
    cells: Cells, splits: Sequence[Split], outputs: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each test of an item: the item, its fold or -1, and its mean rank for each class.

    Models of different folds are compared only where the folds are too small to stand alone. That
    is conservative, since a model leans away from the classes that it was not trained on.
    """
    items = cells.items[np.concatenate([split.test for split in splits])]
    folds = np.repeat(np.arange(len(splits)), [len(split.test) for split in splits])
    tests, cell = numbered(items, folds), cells.cells[items]
    first = np.unique(tests, return_index=True)[1]
    n_folds = np.bincount(cell[np.unique(numbered(cell, folds), return_index=True)[1]])
    is_large = np.bincount(cell[first]) >= _LEAST_IN_A_FOLD * n_folds
    folds = np.where(is_large[cell], folds, -1)
    ordering = pd.DataFrame(cells.target.scoring.ordering(outputs))
    within = numbered(cell, folds)
    ranks = ordering.groupby(within).rank().to_numpy() / (np.bincount(within)[within, None] + 1)
    return items[first], folds[first], sums(ranks, tests) / np.bincount(tests)[:, None]


def _serial_factor(cells: Cells, tested: np.ndarray, a: np.ndarray, b: np.ndarray) -> float:
    """Bartlett's factor on the variance of a covariance between two autocorrelated series."""
    rows = np.flatnonzero(np.isfinite(cells.order[tested]))
    rows = rows[np.lexsort((cells.order[tested[rows]], cells.owners[tested[rows]]))]
    if len(rows) < 2:
        return 1.0
    a, owners = a[rows], numbered(cells.owners[tested[rows]])
    b = centred(b[rows] - a * (a * b[rows]).sum() / max((a**2).sum(), 1e-12), owners)

    def autocorrelation(x: np.ndarray, lag: int) -> float:
        is_pair = owners[lag:] == owners[:-lag]
        return (x[lag:] * x[:-lag])[is_pair].sum() / max((x**2).sum(), 1e-12)

    n_lags = max(_LAGS, np.bincount(cells.cells[tested[rows]]).max() // 4 * cells.is_slow)
    lags = range(1, min(n_lags + 1, len(rows)))
    return max(1.0, 1 + 2 * sum(autocorrelation(a, lag) * autocorrelation(b, lag) for lag in lags))
