"""The difference between two methods on one data set, and pooled over several.

The tests are those of MOABB (Jayaram and Barachant 2018), made two-sided. They ask whether a method
is better on these sets, and not whether it will be on the next.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from .statistics import corrected_error, sign_flip_tails, wilcoxon_test

_FEW_PEOPLE = 20


class Effect(NamedTuple):
    difference: float  # of the scores; positive is better
    error: float
    freedom: float
    tails: tuple[float, float]  # the one-sided p-values for better and for worse
    n_people: int = 1
    least_tail: float = 0.0  # the smallest that the test can give

    @property
    def interval(self) -> tuple[float, float]:
        margin = stats.t.ppf(0.975, self.freedom) * self.error
        return self.difference - margin, self.difference + margin

    @property
    def p_value(self) -> float:
        return min(1.0, 2 * min(self.tails))


def over_people(differences: np.ndarray) -> Effect:
    """Test the people's differences: by flipping signs below 20 people, and else by ranks."""
    n, mean = len(differences), float(differences.mean())
    if n < _FEW_PEOPLE:
        tails = sign_flip_tails(differences)
    else:
        half = wilcoxon_test(differences) / 2
        tails = (half, 1 - half) if mean >= 0 else (1 - half, half)
    least = max(0.5**n, 1e-4 if n < _FEW_PEOPLE else 0)
    return Effect(mean, float(stats.sem(differences)), n - 1, tails, n, least)


def by_t(difference: float, error: float, freedom: float, n_people: int) -> Effect:
    t = difference / max(error, 1e-12)
    tails = float(stats.t.sf(t, freedom)), float(stats.t.cdf(t, freedom))
    return Effect(difference, error, freedom, tails, n_people)


def over_folds(by_seed: Sequence[np.ndarray], test_to_train: float, n_people: int) -> Effect:
    """Seeds reuse the trials, so they are averaged and leave the error that of one."""
    error = np.sqrt(np.mean([corrected_error(folds, test_to_train) ** 2 for folds in by_seed]))
    mean = np.mean([folds.mean() for folds in by_seed])
    return by_t(float(mean), float(error), min(map(len, by_seed)) - 1, n_people)


def by_jackknife(difference: float, without_each: np.ndarray) -> Effect:
    """For people who have no score of their own, from the differences with each left out."""
    n = len(without_each)
    return by_t(difference, float(np.sqrt((n - 1) * without_each.var())), n - 1, n)


def pooled(effects: Sequence[Effect]) -> Effect:
    """Weigh the sets by the roots of their numbers of people, also in Stouffer's p-value."""
    if len(effects) == 1:
        return effects[0]
    weights = np.sqrt([effect.n_people for effect in effects])
    shares = weights / weights.sum()
    variances = (shares * [effect.error for effect in effects]) ** 2
    spread = (variances**2 / [effect.freedom for effect in effects]).sum()

    def joined(tails: Sequence[float]) -> float:
        bounds = [max(effect.least_tail, 1e-15) for effect in effects]
        p_values = np.clip(tails, 1e-15, 1 - np.array(bounds))
        return float(stats.combine_pvalues(p_values, "stouffer", weights).pvalue)

    return Effect(
        float(shares @ [effect.difference for effect in effects]),
        float(np.sqrt(variances.sum())),
        float(variances.sum() ** 2 / spread) if spread else np.inf,
        (joined([e.tails[0] for e in effects]), joined([e.tails[1] for e in effects])),
        sum(effect.n_people for effect in effects),
        joined([effect.least_tail for effect in effects]),
    )
