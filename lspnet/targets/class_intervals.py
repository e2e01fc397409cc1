"""95 % intervals that count groups, not trials.

A score's variance is that of independent trials, times the design effect that the residuals of the
groups show, times a factor for folds that train on each other's test trials. The interval inverts
a score test, as Wilson's does.
"""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from lspnet.grouping import count_below, is_pure, numbered

from .scoring import Tested

_GRID = np.linspace(0, 1, 4001)
_FEW_ERRORS = 2  # below, Wilson's interval is too short, and Clopper and Pearson's is used
# The two constants that are set by simulation. A few subjects or sessions tell little of their
# spread, so the variance within them counts as up to four more, and as at least one and a half.
_PRIOR_CLUSTERS = (1.5, 5)


def row_weights(tested: Tested, name: str = "balanced_accuracy") -> np.ndarray:
    """Return each row's share in the accuracy, or in the balanced accuracy."""
    parts = tested.part_ids
    strata = parts if name == "accuracy" else numbered(parts, tested.y)
    n_strata = np.bincount(parts[np.unique(strata, return_index=True)[1]])
    return 1 / (np.bincount(strata)[strata] * n_strata[parts] * len(n_strata))


def comparable(y: np.ndarray, folds: np.ndarray) -> np.ndarray:
    """Different models' scores are not comparable, so pool them only where folds are too small."""
    return 0 * folds if is_pure(folds, y).any() else folds


class _Terms(NamedTuple):
    weights: np.ndarray  # of the rows; they sum to one
    influence: np.ndarray  # what each row adds to the score's error
    independent: np.ndarray  # the variance at each score of the grid, were the rows independent


def _accuracy_terms(name: str, tested: Tested) -> _Terms:
    weights, labels = row_weights(tested, name), numbered(tested.y) * (name != "accuracy")
    right = tested.outputs.argmax(1) == tested.y
    recalls = np.bincount(labels, weights * right) / np.bincount(labels, weights)
    influence = weights * (right - recalls[labels])
    return _Terms(weights, influence, _GRID * (1 - _GRID) * (weights @ weights))


def _auc_terms(score: float, tested: Tested) -> _Terms:
    """Use DeLong's placements, and Hanley and McNeil's variance as Newcombe made it symmetric."""
    parts = tested.part_ids
    models = numbered(parts, comparable(tested.y, tested.folds))
    n_models = np.bincount(parts[np.unique(models, return_index=True)[1]])
    weights, influence = np.zeros((2, len(models)))
    by_pairs = by_trials = 0.0
    for rows in np.split(models.argsort(), np.bincount(models).cumsum()[:-1]):
        present, counts = np.unique(y := tested.y[rows], return_counts=True)
        if len(present) < 2:
            continue
        share = 1 / (n_models[parts[rows[0]]] * len(n_models))
        weights[rows] = share / len(present) / counts[np.searchsorted(present, y)]
        for label in present:
            values, own = tested.outputs[rows, label], y == label
            above = count_below(values[own], values[~own]) / (~own).sum()
            below = 1 - count_below(values[~own], values[own]) / own.sum()
            for side, placements in ((own, above), (~own, below)):
                error = placements - above.mean() + (above.mean() - score) / 2
                influence[rows[side]] += share / len(present) * error / side.sum()
        of_a_pair = share**2 * np.mean(1 / (counts * (len(y) - counts))) / (len(present) - 1)
        by_pairs, by_trials = by_pairs + of_a_pair, by_trials + of_a_pair * (len(y) - 2)
    spread = ((1 - _GRID) / (2 - _GRID) + _GRID / (1 + _GRID)) / 2
    return _Terms(weights, influence, _GRID * (1 - _GRID) * (by_pairs + by_trials * spread))


def _design_effect(
    terms: _Terms, score: float, ids: np.ndarray, y: np.ndarray
) -> tuple[float, float, float]:
    """Return the effect that the residuals show, its degrees of freedom, and its largest value."""
    ids, weights = numbered(ids), terms.weights
    sizes = np.bincount(ids, weights)
    # A group's residual is shrunk by its own share in the mean, which is that of its class.
    strata = numbered(y) if is_pure(ids, y).all() else 0 * ids
    stratum = strata[np.unique(ids, return_index=True)[1]]
    leverage = sizes / np.bincount(stratum, sizes).clip(1e-12)[stratum]
    variance = (np.bincount(ids, terms.influence) ** 2 / (1 - leverage).clip(0.05)).sum()
    # Satterthwaite's rule, in which large groups and small classes decide.
    squares, fourths = (np.bincount(stratum, sizes**power) for power in (2, 4))
    counts = squares**2 / fourths.clip(1e-300)
    freedom = squares.sum() ** 2 / (squares**2 / (counts - 1).clip(1)).sum()
    largest = sizes @ sizes / (weights @ weights)
    independent = np.interp(score, _GRID, terms.independent)
    return min(variance / independent, largest) if independent else 1.0, freedom, largest


def _shared_training(name: str, score: float, tested: Tested) -> float:
    """Two trials that train each other's model have correlated margins, which doubles a variance.

    A score inherits that by its squared correlation with the margin: 3/π for ranks and 2/π for
    hits at chance, and nothing once it is perfect.
    """
    if not 0 < score < 1:
        return 1.0
    inherited = stats.norm.pdf(special.ndtri(score)) ** 2 / (score * (1 - score))
    return 1 + tested.reciprocity * inherited * (1.5 if name == "roc_auc" else 1)


def _effect_and_freedom(
    name: str, score: float, tested: Tested, terms: _Terms
) -> tuple[float, float]:
    seen, freedom, largest = _design_effect(terms, score, tested.units, tested.y)
    # Few errors cannot show how alike a group's trials are. As far as it is likely that groups fail
    # as a whole and none did here, they count as single trials, whose variance is known.
    unseen = np.exp(-min(score, 1 - score) / (terms.weights @ terms.weights * largest))
    effect = (1 - unseen) * max(1, seen) + unseen * largest
    uncertain = 0 if tested.are_trials else 1 - effect / largest
    freedom = freedom / uncertain**2 if uncertain > 1e-6 else np.inf
    shared = _shared_training(name, score, tested)
    if tested.clusters is None or len(set(tested.clusters)) >= len(set(tested.units)):
        return shared * effect, freedom
    between, n_free, _ = _design_effect(terms, score, tested.clusters, 0 * tested.y)
    between *= shared if tested.parts is None else 1
    n_prior = max(_PRIOR_CLUSTERS[0], _PRIOR_CLUSTERS[1] - n_free)
    pooled = (n_free * between + n_prior * shared * effect) / (n_free + n_prior)
    estimated = min(1, n_free * between / (n_free + n_prior) / pooled)  # its share of the variance
    n_known = n_free / max(estimated, n_free / (n_free + n_prior)) ** 2
    return max(pooled, effect), min(freedom, max(n_known, _PRIOR_CLUSTERS[1]))


def interval(name: str, score: float, tested: Tested) -> list[float]:
    if not np.isfinite(score):
        return [np.nan, np.nan]
    terms = _auc_terms(score, tested) if name == "roc_auc" else _accuracy_terms(name, tested)
    if not terms.weights.any():
        return [0.0, 1.0]
    effect, freedom = _effect_and_freedom(name, score, tested, terms)
    limits = stats.t.ppf(0.975, freedom) ** 2 * effect * terms.independent
    held = _GRID[(_GRID - score) ** 2 <= limits]
    low, high = held.min(initial=score), held.max(initial=score)
    n = 1 / (effect * terms.weights @ terms.weights)
    if name != "roc_auc" and n * min(score, 1 - score) < _FEW_ERRORS:
        hits, misses = n * score, n * (1 - score)
        low = min(low, special.betaincinv(hits, misses + 1, 0.025) if hits > 0 else 0)
        high = max(high, special.betaincinv(hits + 1, misses, 0.975) if misses > 0 else 1)
    return [float(low), float(high)]
