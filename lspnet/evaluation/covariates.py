"""Numbers that the verdict conditions on, such as an age, as a smooth function of them."""

from itertools import combinations

import numpy as np
from scipy import stats

from lspnet.data.meaning.numbers import is_number, is_unknown, read_numbers

from .grouped import GroupedTrials

MAX_LEVELS = 10  # a number with more values than that is continuous
_LEAST_NUMBERS = 5  # with fewer, 1, 2, 2b and 3 may be stages
_ITEMS_A_TERM, _MAX_DEGREE = 20, 6


def as_numbers(texts: np.ndarray, name: str) -> np.ndarray | None:
    """Return None for categories. Numbers with a few other cells among them are refused."""
    distinct, places = np.unique(texts, return_inverse=True)
    cells = ["" if is_unknown(text) else text for text in distinct.tolist()]
    n_numbers = sum(map(is_number, cells))
    n_others = sum(map(bool, cells)) - n_numbers
    if n_others and n_numbers <= max(n_others, _LEAST_NUMBERS):
        return None
    return read_numbers(cells, f"The column {name}", None)[places]


def continuous_confounds(trials: GroupedTrials) -> dict[str, np.ndarray]:
    found = {
        name: as_numbers(values, name)
        for name, values in trials.confounds.items()
        if not trials.confound_columns[name].startswith("equipment")
        and len(set(values.tolist())) > MAX_LEVELS
    }
    return {name: values for name, values in found.items() if values is not None}


def smooth_basis(covariates: np.ndarray) -> np.ndarray:
    """Map (n_items, n_covariates) to each, polynomials of its rank, and products of two.

    There are more terms where there are more items. A missing value has a term of its own.
    """
    n, n_covariates = covariates.shape
    if not n_covariates:
        return covariates
    is_missing, n_terms = np.isnan(covariates), n // _ITEMS_A_TERM
    values = np.where(is_missing, np.nanmean(covariates, 0), covariates)
    ranks = 2 * stats.rankdata(values, axis=0) / (n + 1) - 1
    values = (values - values.mean(0)) / values.std(0).clip(1e-30)
    degree = int(np.clip(n_terms // n_covariates, 1, _MAX_DEGREE))
    curves = np.polynomial.legendre.legvander(ranks, degree)[..., 1:].reshape(n, -1)
    products = [a * b for a, b in combinations(ranks.T, 2) if degree > 1]
    if n_covariates > 1 and degree > 2:  # a sum of them decides, and then levels off
        products += [a * b * (a + s * b) for a, b in combinations(ranks.T, 2) for s in (1, -1)]
    return np.column_stack([values, curves, *products, is_missing])
