"""The test at every point, which holds its level over all of them together.

The statistic is the verdict's: the covariance of the classes with the ranks of the held-out
decisions, within cells. Its null distribution comes from exchanging the classes in those cells.
"""

import numpy as np
import torch
from torch import Tensor

from lspnet.evaluation.cells import Cells
from lspnet.grouping import numbered, sign_patterns

LEVEL = 0.05
LEAST_PEOPLE = 5  # fewer have too few patterns of signs to reach the level
_MOST_OF_ONE = 2.5  # standard errors that a person can add, so that a few carry no group
_FLIPS, _FEW_TRIALS = 1024, 32


def ranks_of(values: Tensor) -> Tensor:
    """Rank along the last axis, between -1/2 and 1/2. Ties share their rank."""
    if (n := values.shape[-1]) <= _FEW_TRIALS:  # comparing all pairs is then several times as fast
        by_trial = values.movedim(-1, 0).contiguous()
        above = torch.zeros_like(by_trial)
        for lag in range(1, n):
            signs = (by_trial[lag:] - by_trial[:-lag]).sign_()
            above[lag:].add_(signs)
            above[:-lag].sub_(signs)
        return above.float().div_(2 * n).movedim(0, -1)
    ordered = (values := values.contiguous()).sort().values
    twice = torch.searchsorted(ordered, values) + torch.searchsorted(ordered, values, right=True)
    return twice / (2 * n) - 0.5


def exchanged_contrasts(
    cells: Cells, rows: np.ndarray, n_permutations: int, rng: np.random.Generator
) -> Tensor:
    """Return each row's weight (1 + n_permutations, n_rows, n_outputs). The true ones are first."""
    items, item_of_row = np.unique(cells.items[rows], return_inverse=True)
    within, dependence, n = numbered(cells.cells[items]), cells.target.dependence, len(items)
    draws = np.arange(n_permutations)[:, None]
    orders = dependence.exchange(
        (within + n * draws).ravel(), np.tile(cells.order[items], n_permutations), rng
    )
    orders = np.vstack([np.arange(n), orders.reshape(-1, n) - n * draws])
    contrasts = dependence.contrasts(cells.y[items], within)[orders.T]
    contrasts = cells.detrended(contrasts.reshape(n, -1), items, within).reshape(contrasts.shape)
    weights = (contrasts / np.bincount(item_of_row)[:, None, None]).astype(np.float32)
    weights[abs(weights) < 1e-9] = 0
    return torch.from_numpy(weights[item_of_row]).transpose(0, 1)


def standardised(statistics: Tensor, reciprocity: float) -> Tensor:
    """Scale (1 + n_permutations, n_points) in place, to unit variance at each point.

    Folds that train on each other's test trials agree by chance, which no exchange of the test
    labels shows. That widens the true statistic alone.
    """
    statistics[0] /= (1 + reciprocity) ** 0.5
    squares = statistics.new_zeros(statistics.shape[1])
    for row in statistics:  # no second array of this size is made
        squares.addcmul_(row, row)
    return statistics.mul_((squares / len(statistics)).rsqrt().nan_to_num(0, 0))


def p_of_maximum(statistics: Tensor) -> Tensor:
    """Set each point of the first row against the maxima of all rows."""
    maxima = statistics.amax(1).sort().values
    return 1 - torch.searchsorted(maxima, statistics[0] - 1e-5).double() / len(maxima)


def p_over_people(evidence: Tensor, rng: np.random.Generator) -> Tensor:
    """Flip the signs of (n_people, n_points). On t, the skew of the scores would inflate it."""
    signs = torch.from_numpy(sign_patterns(len(evidence), _FLIPS, rng)).to(evidence)
    return p_of_maximum(signs @ evidence.clamp(-_MOST_OF_ONE, _MOST_OF_ONE))
