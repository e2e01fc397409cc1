"""95 % intervals that count units, not trials.

A score's variance is that of independent trials, times the design effect of the units as the
residuals show it, times an allowance for folds that train on each other's test trials. The interval
holds the true scores that the observed one does not contradict, as Wilson's does.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from .statistics import count_below
from .units import is_pure, numbered

# In cross-validation each pair of trials counts twice: each helps to classify the other. Near
# chance that can double the variance. These shares of it are set by scripts/simulate_verdicts.py.
_SHARED_TRAINING = {"accuracy": 0.75, "balanced_accuracy": 0.75, "roc_auc": 0.95}
_GRID = np.linspace(0, 1, 4001)


@dataclass(frozen=True)
class Tested:
    """A row for each test prediction."""

    y: np.ndarray
    probabilities: np.ndarray
    units: np.ndarray
    clusters: np.ndarray | None  # the subjects or sessions that the score is to hold beyond
    models: np.ndarray  # rows whose probabilities can be compared
    share_tested: float  # of the trials that were trained on
    clusters_train_apart: bool = False  # so their spread holds all the variance


def _placements(tested: Tested) -> np.ndarray:
    """Each row's share of the other classes' rows that it is rightly ranked against."""
    values = np.full(len(tested.y), np.nan)
    for model in np.unique(tested.models):
        rows = np.flatnonzero(tested.models == model)
        for label in np.unique(y := tested.y[rows]):
            score, own = tested.probabilities[rows, label], y == label
            if not own.all():
                values[rows[own]] = count_below(score[own], score[~own]) / (~own).sum()
    return np.nan_to_num(values, nan=0.5)


def _independent_variance(name: str, counts: np.ndarray, score: np.ndarray) -> np.ndarray:
    bernoulli = score * (1 - score)
    if name == "accuracy":
        return bernoulli / counts.sum()
    if name == "balanced_accuracy":
        return bernoulli * (1 / counts).sum() / len(counts) ** 2
    # Hanley and McNeil's, made symmetric as by Newcombe, for each class against the rest.
    spread = ((1 - score) / (2 - score) + score / (1 + score)) / 2
    pairs = counts * (counts.sum() - counts)
    one = bernoulli * (1 + (counts.sum() - 2) * spread) * np.mean(1 / pairs)
    return one / (len(counts) - 1)


def _design_effect(name: str, tested: Tested) -> tuple[float, float]:
    """How many rows tell as much as one independent trial, and the degrees of freedom of that."""
    labels = numbered(tested.y)
    counts = np.bincount(labels)
    weights = np.ones(len(labels)) if name == "accuracy" else 1 / counts[labels]
    right = tested.probabilities.argmax(1) == tested.y
    values = _placements(tested) if name == "roc_auc" else right.astype(float)
    own = tested.probabilities[np.arange(len(labels)), tested.y]

    def effect(values: np.ndarray, ids: np.ndarray) -> float:
        residuals = weights * (values - (np.bincount(labels, values) / counts)[labels])
        if (total := residuals @ residuals) < 1e-12 * (weights @ weights):
            return np.nan
        sums = np.bincount(ids, residuals)
        n_lost = len(counts) if is_pure(ids, labels).all() else 1
        return sums @ sums / total * len(sums) / max(1, len(sums) - n_lost)

    def estimate(ids: np.ndarray) -> float:
        sizes = np.bincount(ids, weights)
        identical = sizes @ sizes / (weights @ weights)
        # With hardly an error, the errors cannot show how alike a unit's trials are.
        errors = (
            np.minimum(values, 1 - values).sum()
            if name == "roc_auc"
            else min(right.sum(), (~right).sum())
        )
        seen = [effect(values, ids), effect(own, ids) if errors < 5 else np.nan]
        return float(min(identical, np.nanmax([*seen, 0]) or identical))

    units = numbered(tested.units)
    allowance = 1 + _SHARED_TRAINING[name] * tested.share_tested
    within, n_units, freedom = allowance * max(1.0, estimate(units)), units.max() + 1, np.inf
    if n_units < len(units):
        # Welch's, in which the smallest class decides; raised, as the variance is partly known.
        sizes = np.array([len(set(units[labels == label])) for label in range(len(counts))])
        freedom = 1.4 * (1 / sizes).sum() ** 2 / (1 / sizes**2 / (sizes - 1).clip(1)).sum()
    if tested.clusters is None or (clusters := numbered(tested.clusters)).max() + 1 >= n_units:
        return within, freedom
    n_free = clusters.max()
    between = estimate(clusters) * (1 if tested.clusters_train_apart else allowance)
    if name == "roc_auc" and is_pure(tested.models, clusters).all():
        # A whole fold's deviation shows in the placements of both classes, which makes it four
        # times the variance; less for small folds, whose placements are coarse.
        between /= 2.6
    # A few subjects or sessions tell little of their spread, so their units count as some more.
    n_prior = max(1.5, 5 - n_free)
    pooled = (n_free * between + n_prior * within) / (n_free + n_prior)
    return max(pooled, 0.75 * within), min(freedom, (n_free + n_prior) ** 2 / max(n_free, 1))


def interval(name: str, score: float, tested: Tested) -> list[float]:
    if not np.isfinite(score):
        return [np.nan, np.nan]
    counts = np.unique(tested.y, return_counts=True)[1]
    if name == "roc_auc" and len(counts) < 2:
        return [0.0, 1.0]
    effect, freedom = _design_effect(name, tested)
    variances = effect * _independent_variance(name, counts, _GRID)
    held = _GRID[(_GRID - score) ** 2 <= stats.t.ppf(0.975, freedom) ** 2 * variances]
    return [float(held.min(initial=score)), float(held.max(initial=score))]
