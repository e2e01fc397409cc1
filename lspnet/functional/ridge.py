"""Ridge regression for many penalties at once, with exact predictions for held-out groups."""

from functools import reduce

import torch
from torch import Tensor

_BATCH_VALUES = 2**22
_FEW_ROWS = 256
_ROUNDING = 1e-15  # of the trace of the products


def gram(x: Tensor) -> Tensor:
    """Return ``x @ x.T``. torch has no symmetric product, so one of two equal blocks is copied."""
    if len(x) <= _FEW_ROWS:
        return x @ x.T
    upper, lower = x.tensor_split(2)
    across = lower @ upper.T
    return torch.cat([torch.cat([gram(upper), across.T], 1), torch.cat([across, gram(lower)], 1)])


class RidgePath:
    """Weighted ridge regressions with a free intercept, in float64.

    Parameters
    ----------
    x : Tensor, shape (n_trials, n_features)
    targets : Tensor, shape (n_trials, n_outputs)
    weights : Tensor, shape (n_trials,)
    penalties : Tensor, shape (n_penalties,)
        In units of the total variance of ``x``, so that one grid suits any features.
    is_kernel : bool
        Whether ``x`` holds the inner products of the trials. The coefficients then apply to the
        products of a new trial with these.
    """

    def __init__(
        self,
        x: Tensor,
        targets: Tensor,
        weights: Tensor,
        penalties: Tensor,
        is_kernel: bool = False,
    ) -> None:
        self.weights = weights / weights.mean()
        self.roots, shares = self.weights.sqrt().unsqueeze(1), self.weights / len(x)
        self.centre = shares @ x
        self.targets = targets - shares @ targets
        scaled = (x - self.centre).mul_(self.roots)
        if is_kernel:
            scaled.sub_((scaled @ shares).unsqueeze(1)).mul_(self.roots.T)
            values, vectors = torch.linalg.eigh(scaled, "U")
            sizes = values.clamp(min=1e-12 * values[-1].clamp(min=1e-100)).sqrt()
            self.scores, axes = vectors * sizes, vectors * self.roots / sizes
            self.axes = axes - shares.unsqueeze(1) * axes.sum(0)
        else:
            values, self.axes = torch.linalg.eigh(gram(scaled.T), "U")
            self.scores = scaled @ self.axes
        self.values = values.clamp(min=0)
        self.penalties = penalties * (self.values.sum() / len(x)).clamp(min=1e-12)
        self.gains = 1 / (self.values + self.penalties.unsqueeze(1))
        self.moments = self.scores.T @ (self.targets * self.roots)
        self.solutions = self.gains.unsqueeze(2) * self.moments

    def coefficients(self) -> Tensor:
        """(n_penalties, n_features, n_outputs)"""
        columns = self.axes @ self.solutions.transpose(0, 1).flatten(1)
        return columns.unflatten(1, (len(self.solutions), -1)).transpose(0, 1)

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
        residuals = self.targets * self.roots - torch.einsum(
            "na,pao->pno", self.scores, self.solutions
        )
        _, group_of_trial, sizes = groups.unique(return_inverse=True, return_counts=True)
        by_group = torch.argsort(sizes[group_of_trial] * len(sizes) + group_of_trial, stable=True)
        lengths, counts = (own.tolist() for own in sizes.unique(return_counts=True))
        alike = by_group.split(
            [length * count for length, count in zip(lengths, counts, strict=True)]
        )
        for length, rows in zip(lengths, alike, strict=True):  # groups of one size, as one batch
            at_once = max(1, _BATCH_VALUES // (length * gains.numel()))
            for some in rows.view(-1, length).split(at_once):
                residuals[:, some] = _without(scores[some], gains, residuals[:, some])
        weighted = torch.cat([self.targets, torch.ones_like(self.roots)], 1) * self.roots**2
        sums = weighted.new_zeros(len(sizes), weighted.shape[1])
        sums = sums.index_add_(0, group_of_trial, weighted)[group_of_trial]
        return self.targets - residuals / self.roots + sums[:, :-1] / (n_trials - sums[:, -1:])


class FoldedRidge:
    """The regressions of `RidgePath` from sums over a few folds, which is cheaper for many trials.

    Parameters
    ----------
    x, targets, weights, penalties : Tensor
        As in `RidgePath`.
    folds : Tensor, shape (n_trials,)
        The trials that are held out together.
    metric : Tensor, shape (n_features, n_features), optional
        The penalty on coefficients b is then bᵀ metric b, as if ``x`` were whitened by its root.
    """

    def __init__(
        self,
        x: Tensor,
        targets: Tensor,
        weights: Tensor,
        penalties: Tensor,
        folds: Tensor,
        metric: Tensor | None = None,
    ) -> None:
        self.x, self.weights = x, weights / weights.mean()
        shares = self.weights / len(x)
        self.centre, self.targets = shares @ x, targets - shares @ targets
        self.rows = folds.argsort(stable=True).split(folds.unique(return_counts=True)[1].tolist())
        self.products = [
            gram((x[rows] - self.centre).mul_(self.weights[rows].sqrt().unsqueeze(1)).T)
            for rows in self.rows
        ]
        self.total = reduce(torch.add, self.products)
        self.moments = x.T @ (self.targets * self.weights.unsqueeze(1))
        self.metric, spread = metric, self.total.trace()
        self.rounding = _ROUNDING * spread  # a metric may be too near singular to cover it
        if metric is not None:
            spread = (torch.cholesky_inverse(torch.linalg.cholesky(metric)) * self.total).sum()
        self.penalties = penalties * (spread / len(x)).clamp(min=1e-12)
        self.solutions = self._solved(self.total, self.moments)

    def _solved(self, products: Tensor, moments: Tensor) -> Tensor:
        found = []
        for penalty in self.penalties:  # in turn, as copies for all would leave the cache
            if self.metric is None:
                system = products.clone()
                system.diagonal().add_(penalty)
            else:
                system = torch.addcmul(products, self.metric, penalty)
                system.diagonal().add_(self.rounding)
            found.append(_solve_positive(system, moments))
        return torch.stack(found)

    def coefficients(self) -> Tensor:
        return self.solutions

    def intercepts(self) -> Tensor:
        return -self.centre.unsqueeze(0) @ self.solutions

    def held_out(self) -> Tensor:
        """Return what `RidgePath.held_out` gives for the folds."""
        found = self.targets.new_zeros(len(self.penalties), *self.targets.shape)
        for rows, products in zip(self.rows, self.products, strict=True):
            x, weights, targets = self.x[rows] - self.centre, self.weights[rows], self.targets[rows]
            sums = weights @ x
            shift = sums / (len(self.x) - weights.sum())  # by which the others' mean is lower
            moments = self.moments - x.T @ (targets * weights.unsqueeze(1))
            solutions = self._solved(
                (self.total - products).addr_(sums, shift, alpha=-1),
                moments - shift.outer(weights @ targets),
            )
            outputs = x.add_(shift) @ solutions.transpose(0, 1).flatten(1)
            found[:, rows] = outputs.unflatten(1, (len(solutions), -1)).transpose(0, 1)
        return found


def _solve_positive(system: Tensor, sides: Tensor) -> Tensor:
    root = torch.linalg.cholesky_ex(system.mT).L  # LAPACK's order, so that nothing is transposed
    halfway = torch.linalg.solve_triangular(root, sides, upper=False)
    return torch.linalg.solve_triangular(root.mT, halfway, upper=True)


def _without(scores: Tensor, gains: Tensor, residuals: Tensor) -> Tensor:
    """(I − S G Sᵀ)⁻¹ residuals for each row G of ``gains`` and each group's scores S.

    It solves in the cheaper of the two spaces, by Cholesky: on several threads, torch's batched LU
    breaks past 150 rows.
    """
    _, n_rows, n_axes = scores.shape
    if n_rows == 1:
        return residuals / (1 - gains @ scores.squeeze(1).square().T)[..., None, None]
    if 2 * n_rows <= n_axes or n_rows <= min(n_axes, _FEW_ROWS) // 2:  # a product for each penalty
        identity = torch.eye(n_rows, dtype=scores.dtype, device=scores.device)
        hats = (scores.unsqueeze(1) * gains.unsqueeze(1)).flatten(1, 2) @ scores.mT
        hats = hats.unflatten(1, (len(gains), n_rows)).transpose(0, 1)
        return torch.cholesky_solve(residuals, torch.linalg.cholesky_ex(identity - hats).L)
    products, moments = -(scores.mT @ scores), torch.einsum("gna,pgno->pgao", scores, residuals)
    diagonal = products.diagonal(dim1=1, dim2=2)
    unpenalised = diagonal.clone()
    for index, own in enumerate(gains):  # in turn, as copies for all would leave the cache
        diagonal.copy_(unpenalised + 1 / own)
        moments[index] = _solve_positive(products, moments[index])
    return residuals + torch.einsum("gna,pgao->pgno", scores, moments)
