"""Ridge regression for many penalties at once, with exact predictions for held-out groups."""

from collections.abc import Iterable

import torch
from torch import Tensor


class RidgePath:
    """Weighted ridge regressions with a free intercept, in float64.

    Parameters
    ----------
    x : Tensor, shape (n_trials, n_features)
    targets : Tensor, shape (n_trials, n_outputs)
    weights : Tensor, shape (n_trials,)
    penalties : Tensor, shape (n_penalties,)
        In units of the total variance of ``x``, so that one grid suits any features.
    """

    def __init__(self, x: Tensor, targets: Tensor, weights: Tensor, penalties: Tensor) -> None:
        self.weights = weights / weights.mean()
        self.roots = self.weights.sqrt().unsqueeze(1)
        self.centre = self.weights @ x / len(x)
        self.targets = targets - self.weights @ targets / len(x)
        scaled = (x - self.centre).mul_(self.roots)
        values, self.axes = torch.linalg.eigh(scaled.T @ scaled)
        self.values = values.clamp(min=0)
        self.penalties = penalties * (self.values.sum() / len(x)).clamp(min=1e-12)
        self.gains = 1 / (self.values + self.penalties.unsqueeze(1))
        self.scores = scaled @ self.axes
        self.moments = self.scores.T @ (self.targets * self.roots)
        self.solutions = self.gains.unsqueeze(2) * self.moments

    def coefficients(self) -> Tensor:
        """(n_penalties, n_features, n_outputs)"""
        return self.axes @ self.solutions

    def intercepts(self) -> Tensor:
        """(n_penalties, 1, n_outputs), for targets less their mean."""
        return -(self.centre @ self.axes).unsqueeze(0) @ self.solutions

    def held_out(self, groups: Tensor) -> Tensor:
        """(n_penalties, n_trials, n_outputs): each trial's prediction by the fit without its group.

        With the hat matrix H, the residuals of a group that is left out are (I − H_gg)⁻¹ times
        those of the full fit. The mean of the remaining targets is taken off: it leans away from
        the group's own, and would make features without any signal look misleading.
        """
        n_trials = len(self.scores)
        scores = torch.cat([self.scores, self.roots], 1)  # the intercept is one more axis
        gains = torch.nn.functional.pad(self.gains, (0, 1), value=1 / n_trials)
        residuals = self.targets * self.roots - self.scores @ self.solutions
        _, group_of_trial, sizes = groups.unique(return_inverse=True, return_counts=True)
        alone = sizes[group_of_trial] == 1
        residuals[:, alone] /= (1 - gains @ scores[alone].square().T).unsqueeze(2)
        for rows in group_of_trial.argsort(stable=True).split(sizes.tolist()):
            if len(rows) > 1:
                residuals[:, rows] = _without(scores[rows], gains, residuals[:, rows])
        weighted = torch.cat([self.targets, torch.ones_like(self.roots)], 1) * self.roots**2
        sums = weighted.new_zeros(len(sizes), weighted.shape[1])
        sums = sums.index_add_(0, group_of_trial, weighted)[group_of_trial]
        return self.targets - residuals / self.roots + sums[:, :-1] / (n_trials - sums[:, -1:])


def _without(scores: Tensor, gains: Tensor, residuals: Tensor) -> Tensor:
    """(I − S G Sᵀ)⁻¹ residuals for each row G of ``gains``, in the smaller of the two spaces."""
    n_rows, n_axes = scores.shape
    if n_rows <= n_axes:
        identity = torch.eye(n_rows, dtype=scores.dtype, device=scores.device)
        return _solve_each((identity - (scores * gain) @ scores.T for gain in gains), residuals)
    remaining = torch.diag_embed(1 / gains) - scores.T @ scores
    return residuals + scores @ _solve_each(remaining, scores.T @ residuals)


def _solve_each(matrices: Iterable[Tensor], sides: Tensor) -> Tensor:
    """Not as a batch: on several threads, torch's batched LU breaks past 150 rows."""
    return torch.stack([torch.linalg.solve(*pair) for pair in zip(matrices, sides, strict=True)])
