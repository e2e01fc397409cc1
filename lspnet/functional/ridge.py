"""Ridge regression for many penalties at once, with exact predictions for held-out groups."""

import torch
from torch import Tensor

_BATCH_VALUES = 2**22
_FEW_ROWS = 256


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
        root = torch.linalg.cholesky_ex(products.mT).L
        halfway = torch.linalg.solve_triangular(root, moments[index], upper=False)
        moments[index] = torch.linalg.solve_triangular(root.mT, halfway, upper=True)
    return residuals + torch.einsum("gna,pgao->pgno", scores, moments)
