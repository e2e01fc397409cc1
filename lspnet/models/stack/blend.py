"""Weights the base learners by their held-out predictions."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.linalg import solve_triangular
from scipy.optimize import nnls
from torch import Tensor

from .clustered import LEAST_GROUPS, effective_size, offset_correction, paired_gain

_RIDGE_TRIALS = 3
_EVIDENCE_TRIALS = 50  # tempered to this many, or the best head would silence all the others
_HALF_WEIGHT_TRIALS = 30  # here least squares counts as much as the evidence
_CAUTION = 1.5  # the shrinkage, times the squared z-score of the mixture's gain
_LEAST_SHARE = 0.01  # a head below it is not worth computing


@dataclass(frozen=True)
class Blend:
    mixtures: Tensor  # (n_heads, n_penalties), by which each head averages its fits
    shares: Tensor  # sum to one
    factors: Tensor  # on each head's average

    def by_head(self, predictions: Tensor) -> Tensor:
        return torch.einsum("hp,hpnc->hnc", self.mixtures, predictions)

    def apply(self, predictions: Tensor) -> Tensor:
        return torch.einsum("h,hnc->nc", self.factors, self.by_head(predictions))


def fit_blend(held_out: Tensor, targets: Tensor, weights: Tensor, groups: Tensor) -> Blend:
    """Weight predictions (n_heads, n_penalties, n_trials, n_classes) into a sum of unit variance.

    Each base learner averages its penalties by their evidence, in which the trials of one of the
    ``groups`` count only as far as they are independent. Non-negative least squares then finds
    learners that complement each other. With few trials, each learner's own evidence counts for
    more. The mixture is then shrunk towards the best learner, unless its gain is clear.
    """
    n_trials = len(targets)
    names, groups = groups.unique(return_inverse=True)
    weights = weights / weights.sum()
    roots = weights.sqrt().unsqueeze(1)
    goal = torch.nn.functional.normalize(((targets - weights @ targets) * roots).flatten(), dim=0)
    rows = (held_out * roots).flatten(2)
    gains = _unit_gains(rows)
    by_penalty = rows @ goal * gains

    mixtures = torch.zeros_like(gains).scatter_(1, by_penalty.argmax(1, keepdim=True), 1) * gains
    n_counted: float = n_trials
    is_grouped = LEAST_GROUPS <= len(names) < n_trials
    if is_grouped:
        best_fits = torch.einsum("hp,hpv->hv", mixtures, rows)
        n_counted = effective_size(best_fits, goal, groups, len(names))
    mixtures = _posterior(by_penalty, n_counted) * gains
    averages = torch.einsum("hp,hpv->hv", mixtures, rows)
    gains = _unit_gains(averages)
    units = averages * gains.unsqueeze(1)
    overlaps = units @ units.T
    if is_grouped:
        overlaps = overlaps + offset_correction(units, goal, weights, groups, len(names))
        scales = torch.where(gains > 0, overlaps.diagonal().rsqrt(), 0)
        gains, units = gains * scales, units * scales.unsqueeze(1)
        overlaps = overlaps * scales.outer(scales)
    correlations = units @ goal

    n_free = min(n_counted, _EVIDENCE_TRIALS)
    by_evidence = _posterior(correlations, n_free)
    by_evidence = by_evidence * (by_evidence @ correlations).clamp(min=0.01)
    trust = n_counted / (n_counted + _HALF_WEIGHT_TRIALS)
    fitted = _non_negative_ridge(overlaps, correlations, _RIDGE_TRIALS / n_counted)
    shares = trust * fitted + (1 - trust) * by_evidence
    best = torch.zeros_like(shares).scatter_(0, correlations.argmax(0, keepdim=True), 1)
    z = paired_gain(torch.stack([best, shares]) @ units, goal, groups, len(names))
    # The best learner on some people is seldom the best on the next, so groups shrink less.
    shrinkage = (_CAUTION / z.clamp(min=1e-9) ** 2).clamp(max=1) * len(names) / n_trials
    shares = (1 - shrinkage) * shares / shares.sum() + shrinkage * best
    shares = torch.where(shares < _LEAST_SHARE * shares.sum(), 0, shares)
    shares = shares / shares.sum()
    size = (shares @ units).norm().clamp(min=1e-9)
    return Blend(mixtures, shares, shares * gains / size)


def _unit_gains(rows: Tensor) -> Tensor:
    norms = rows.norm(dim=-1)
    return torch.where(norms > 1e-9, 1 / norms, 0)


def _posterior(correlations: Tensor, n_free: float) -> Tensor:
    """Weight the predictions along the last axis by the likelihood of a linear fit to the goal."""
    misfit = (1 - correlations.clamp(min=0) ** 2).clamp(min=1e-9)
    return (-n_free / 2 * misfit.log()).softmax(-1)


def _non_negative_ridge(overlaps: Tensor, correlations: Tensor, ridge: float) -> Tensor:
    root = np.linalg.cholesky(overlaps.cpu().numpy() + ridge * np.eye(len(overlaps)))
    goal = solve_triangular(root, correlations.cpu().numpy(), lower=True)
    return overlaps.new_tensor(nnls(root.T, goal)[0])
