"""Weights the base learners by their held-out predictions."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.linalg import solve_triangular
from scipy.optimize import nnls
from torch import Tensor

from lspnet.functional.ridge import gram

_RIDGE_TRIALS = 3
_LEAST_GROUPS = 4  # with fewer, their spread tells nothing and the trials stand in
_EVIDENCE_TRIALS = 50  # tempered to this many, or the best head would silence all the others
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


def fit_blend(
    held_out: Tensor,
    targets: Tensor,
    weights: Tensor,
    groups: Tensor,
    *,
    half_weight_trials: float = 30,
    caution: float = 1.5,
    by_class: bool = False,
    hedges: bool = True,
) -> Blend:
    """Weight predictions (n_heads, n_penalties, n_trials, n_classes) into a sum of unit variance.

    Each base learner averages its penalties by their evidence, in which the trials of one of the
    ``groups`` count only as far as they are independent. Without ``hedges``, it takes the best
    penalty, every trial counts, and the groups' offsets are taken as they fell. Non-negative least
    squares then finds learners that complement each other. At ``half_weight_trials`` it counts as
    much as each learner's own evidence, which grows with the classes only if ``by_class``. The
    mixture is then shrunk towards the best learner, by ``caution`` over the squared z-score of its
    gain.
    """
    n_trials, n_classes = targets.shape
    names, groups = groups.unique(return_inverse=True)
    weights = weights / weights.sum()
    roots = weights.sqrt().unsqueeze(1)
    goal = torch.nn.functional.normalize(((targets - weights @ targets) * roots).flatten(), dim=0)
    rows = (held_out * roots).flatten(2)
    gains = _unit_gains(rows)
    by_penalty = rows @ goal * gains

    mixtures = torch.zeros_like(gains).scatter_(1, by_penalty.argmax(1, keepdim=True), 1) * gains
    n_counted: float = n_trials
    is_grouped = hedges and _LEAST_GROUPS <= len(names) < n_trials
    if hedges:
        if is_grouped:
            best_fits = torch.einsum("hp,hpv->hv", mixtures, rows)
            n_counted = _effective_size(best_fits, goal, groups, len(names))
        mixtures = _posterior(by_penalty, n_counted) * gains
    averages = torch.einsum("hp,hpv->hv", mixtures, rows)
    gains = _unit_gains(averages)
    units = averages * gains.unsqueeze(1)
    overlaps = units @ units.T
    if is_grouped:
        overlaps = overlaps + _offset_correction(units, goal, weights, groups, len(names))
        scales = torch.where(gains > 0, overlaps.diagonal().rsqrt(), 0)
        gains, units = gains * scales, units * scales.unsqueeze(1)
        overlaps = overlaps * scales.outer(scales)
    correlations = units @ goal

    n_free = min(n_counted, _EVIDENCE_TRIALS) * (n_classes - 1 if by_class else 1)
    by_evidence = _posterior(correlations, n_free)
    by_evidence = by_evidence * (by_evidence @ correlations).clamp(min=0.01)
    trust = n_counted / (n_counted + half_weight_trials)
    fitted = _non_negative_ridge(overlaps, correlations, _RIDGE_TRIALS / n_counted)
    shares = trust * fitted + (1 - trust) * by_evidence
    if caution:
        best = torch.zeros_like(shares).scatter_(0, correlations.argmax(0, keepdim=True), 1)
        z = _gain(torch.stack([best, shares]) @ units, goal, groups, len(names))
        # The best learner on some people is seldom the best on the next, so groups shrink less.
        shrinkage = (caution / z.clamp(min=1e-9) ** 2).clamp(max=1) * len(names) / n_trials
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


def _effective_size(units: Tensor, goal: Tensor, groups: Tensor, n_groups: int) -> float:
    """Count the independent trials that would fix the correlations of ``units`` equally well.

    That is the number of trials over the design effect: the cluster-robust variance of the
    slopes, over their variance with independent trials.
    """
    residuals = goal - (units @ goal).unsqueeze(1) * units
    terms = (units * residuals).view(len(units), len(groups), -1).sum(2)
    sums = terms.new_zeros(len(units), n_groups).index_add_(1, groups, terms)
    effect = sums.square().sum() / terms.square().sum() * n_groups / (n_groups - 1)
    return len(groups) / float(effect.nan_to_num(1).clamp(min=1))


def _offset_correction(
    units: Tensor, goal: Tensor, weights: Tensor, groups: Tensor, n_groups: int
) -> Tensor:
    """Return what to add to the overlaps of ``units``, so that a few groups' luck counts less.

    A learner's errors are an offset for each group, and the rest. The offsets' covariance rests on
    the groups alone, and the rest's on every trial. So the first is shrunk towards a multiple of
    the second, as far as chance explains their difference (the rule of Ledoit and Wolf).
    """
    errors = (units - (units @ goal).unsqueeze(1) * goal).view(len(units), len(groups), -1)
    n_outputs = errors.shape[2]
    sizes = weights.new_zeros(n_groups).index_add_(0, groups, weights)
    sums = errors.new_zeros(len(units), n_groups, n_outputs)
    sums.index_add_(1, groups, errors * weights.sqrt().unsqueeze(1))
    between = gram((sums / sizes.sqrt().unsqueeze(1)).flatten(1))
    within = gram(errors.flatten(1)) - between
    towards = within * between.trace() / within.trace() - between
    n_free = (n_groups - 1) * max(1, n_outputs - 1)
    by_chance = (between.trace() ** 2 + between.square().sum()) / n_free
    correction = (by_chance / towards.square().sum()).clamp(max=1) * towards
    # Where each group's trials are copies of one, the rest is rounding.
    return torch.where(within.trace() > 1e-6 * between.trace(), correction, 0).nan_to_num(0)


def _gain(pair: Tensor, goal: Tensor, groups: Tensor, n_groups: int) -> Tensor:
    """Return the z-score by which the second prediction has less squared error than the first."""
    fitted = pair * (pair @ goal / pair.square().sum(1).clamp(min=1e-12)).unsqueeze(1)
    errors = (goal - fitted).square().view(2, len(groups), -1).sum(2)
    gains = errors[0] - errors[1]
    if n_groups >= _LEAST_GROUPS:
        gains = gains.new_zeros(n_groups).index_add_(0, groups, gains)
    return (gains.sum() / (gains.std() * len(gains) ** 0.5 + 1e-12)).nan_to_num(0)


def _non_negative_ridge(overlaps: Tensor, correlations: Tensor, ridge: float) -> Tensor:
    root = np.linalg.cholesky(overlaps.cpu().numpy() + ridge * np.eye(len(overlaps)))
    goal = solve_triangular(root, correlations.cpu().numpy(), lower=True)
    return overlaps.new_tensor(nnls(root.T, goal)[0])
