"""Intervals and tests that allow for overlapping training sets."""

import numpy as np
from scipy import stats

from lspnet.grouping import sign_patterns

_EXACT, _MOST_FLIPS = 13, 10_000


def corrected_error(values: np.ndarray, test_to_train: float) -> float:
    """Standard error of a mean over resampled splits (Nadeau and Bengio's correction)."""
    return float(np.sqrt((1 / len(values) + test_to_train) * np.var(values, ddof=1)))


def t_interval(values: np.ndarray, test_to_train: float = 0.0) -> tuple[float, float]:
    margin = stats.t.ppf(0.975, len(values) - 1) * corrected_error(values, test_to_train)
    return float(np.mean(values) - margin), float(np.mean(values) + margin)


def wilson_interval(share: float, n: float) -> tuple[float, float]:
    z = stats.norm.ppf(0.975)
    centre = share + z**2 / (2 * n)
    margin = z * np.sqrt(share * (1 - share) / n + z**2 / (4 * n**2))
    return float((centre - margin) / (1 + z**2 / n)), float((centre + margin) / (1 + z**2 / n))


def corrected_t_test(differences: np.ndarray, test_to_train: float) -> float:
    error, mean = corrected_error(differences, test_to_train), abs(np.mean(differences))
    if error < 1e-12:
        return float(mean < 1e-12)
    return float(2 * stats.t.sf(mean / error, len(differences) - 1))


def wilcoxon_test(differences: np.ndarray) -> float:
    differences = np.round(differences, 12)  # rounding errors must not break ties
    if len(differences) > _EXACT:
        return float(stats.wilcoxon(differences).pvalue) if differences.any() else 1.0
    differences = differences[differences != 0]  # with ties, SciPy would try the signs one by one
    return min(
        1.0, 2 * min(sign_flip_tails(np.sign(differences) * stats.rankdata(abs(differences))))
    )


def sign_flip_tails(values: np.ndarray) -> tuple[float, float]:
    """Return the chances of a sum as high and as low, if the values had random signs."""
    sums = sign_patterns(len(values), _MOST_FLIPS, np.random.default_rng(0)) @ values
    margin = 1e-12 * abs(values).sum()
    return float(np.mean(sums >= sums[0] - margin)), float(np.mean(sums <= sums[0] + margin))


def holm(p_values: np.ndarray) -> np.ndarray:
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return adjusted.clip(max=1)
