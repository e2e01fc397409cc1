"""Weights the base learners by their held-out predictions."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.linalg import solve_triangular
from scipy.optimize import nnls
from torch import Tensor

_RIDGE_TRIALS = 3
_LEAST_GROUPS = 4  # with fewer, their spread tells nothing and the trials stand in
_EVIDENCE_TRIALS = 50  # tempered to this many, or the best head would silence all the others
_LEAST_SHARE = 0.01  # a head below it is not worth computing


@dataclass(frozen=True)
class Blend:
    penalties: Tensor  # the index of each head's
    shares: Tensor  # sum to one
    factors: Tensor  # on each head's predictions

    def chosen(self, held_out: Tensor) -> Tensor:
        return held_out[torch.arange(len(held_out), device=held_out.device), self.penalties]

    def apply(self, held_out: Tensor) -> Tensor:
        return torch.einsum("h,hnc->nc", self.factors, self.chosen(held_out))


def fit_blend(
    held_out: Tensor,
    targets: Tensor,
    weights: Tensor,
    groups: Tensor,
    *,
    half_weight_trials: float = 30,
    caution: float = 1.5,
    by_class: bool = False,
) -> Blend:
    """Weight predictions (n_heads, n_penalties, n_trials, n_classes) into a sum of unit variance.

    Each base learner takes the penalty whose predictions correlate best with the classes.
    Non-negative least squares then finds learners that complement each other. At
    ``half_weight_trials`` it counts as much as each learner's own evidence, which grows with the
    classes only if ``by_class``. The mixture is then shrunk towards the best learner, by
    ``caution`` over the squared z-score of its gain across the ``groups``.
    """
    n_trials, n_classes = targets.shape
    weights = weights / weights.sum()
    roots = weights.sqrt().unsqueeze(1)
    goal = torch.nn.functional.normalize(((targets - weights @ targets) * roots).flatten(), dim=0)
    rows = (held_out * roots).flatten(2)
    norms = rows.norm(dim=2)
    gains = torch.where(norms > 1e-9, 1 / norms, 0)
    correlations, penalties = (rows @ goal * gains).max(1)
    heads = torch.arange(len(rows), device=rows.device)
    gains = gains[heads, penalties]
    units = rows[heads, penalties] * gains.unsqueeze(1)
    overlaps = units @ units.T

    misfit = (1 - correlations.clamp(min=0) ** 2).clamp(min=1e-9)
    n_free = min(n_trials, _EVIDENCE_TRIALS) * (n_classes - 1 if by_class else 1)
    by_evidence = (-n_free / 2 * misfit.log()).softmax(0)
    by_evidence = by_evidence * (by_evidence @ correlations).clamp(min=0.01)
    trust = n_trials / (n_trials + half_weight_trials)
    fitted = _non_negative_ridge(overlaps, correlations, _RIDGE_TRIALS / n_trials)
    shares = trust * fitted + (1 - trust) * by_evidence
    if caution:
        best = (heads == correlations.argmax()).to(shares.dtype)
        z = _gain(torch.stack([best, shares]) @ units, goal, groups)
        kept = (1 - caution / z.clamp(min=1e-9) ** 2).clamp(min=0)
        shares = kept * shares / shares.sum() + (1 - kept) * best
    shares = torch.where(shares < _LEAST_SHARE * shares.sum(), 0, shares)
    shares = shares / shares.sum()
    size = (shares @ overlaps @ shares).sqrt().clamp(min=1e-9)
    return Blend(penalties, shares, shares * gains / size)


def _gain(pair: Tensor, goal: Tensor, groups: Tensor) -> Tensor:
    """Return the z-score by which the second prediction has less squared error than the first."""
    fitted = pair * (pair @ goal / pair.square().sum(1).clamp(min=1e-12)).unsqueeze(1)
    errors = (goal - fitted).square().view(2, len(groups), -1).sum(2)
    gains, ids = errors[0] - errors[1], groups.unique(return_inverse=True)[1]
    if (n_groups := int(ids.max()) + 1) >= _LEAST_GROUPS:
        gains = gains.new_zeros(n_groups).index_add_(0, ids, gains)
    return (gains.sum() / (gains.std() * len(gains) ** 0.5 + 1e-12)).nan_to_num(0)


def _non_negative_ridge(overlaps: Tensor, correlations: Tensor, ridge: float) -> Tensor:
    root = np.linalg.cholesky(overlaps.cpu().numpy() + ridge * np.eye(len(overlaps)))
    goal = solve_triangular(root, correlations.cpu().numpy(), lower=True)
    return overlaps.new_tensor(nnls(root.T, goal)[0])
