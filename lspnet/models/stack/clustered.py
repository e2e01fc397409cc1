"""Statistics of held-out predictions whose trials come in groups, such as people or sessions.

``units`` and ``goal`` are flat over the trials and outputs, and scaled by the weights' roots.
"""

import math

import torch
from torch import Tensor

from lspnet.functional.ridge import gram

LEAST_GROUPS = 4  # with fewer, their spread tells nothing and the trials stand in
_MOST_ERRORS = 2  # standard errors by which the logarithm of a variance may be lowered


def effective_size(units: Tensor, goal: Tensor, groups: Tensor, n_groups: int) -> float:
    """Count the independent trials that would fix the correlations of ``units`` equally well.

    That is the number of trials over the design effect: the cluster-robust variance of the
    slopes, over their variance with independent trials.
    """
    residuals = goal - (units @ goal).unsqueeze(1) * units
    terms = (units * residuals).view(len(units), len(groups), -1).sum(2)
    sums = terms.new_zeros(len(units), n_groups).index_add_(1, groups, terms)
    effect = sums.square().sum() / terms.square().sum() * n_groups / (n_groups - 1)
    return len(groups) / float(effect.nan_to_num(1).clamp(min=1))


def offset_correction(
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
    # A learner that mostly tells people apart would look precise. Chance explains only so much.
    least = between.diagonal() * math.expm1(-_MOST_ERRORS * math.sqrt(2 / n_free))
    correction = correction + (least - correction.diagonal()).clamp(min=0).diag()
    # Where each group's trials are copies of one, the rest is rounding.
    return torch.where(within.trace() > 1e-6 * between.trace(), correction, 0).nan_to_num(0)


def paired_gain(pair: Tensor, goal: Tensor, groups: Tensor, n_groups: int) -> Tensor:
    """Return the z-score by which the second prediction has less squared error than the first."""
    fitted = pair * (pair @ goal / pair.square().sum(1).clamp(min=1e-12)).unsqueeze(1)
    errors = (goal - fitted).square().view(2, len(groups), -1).sum(2)
    gains = errors[0] - errors[1]
    if n_groups >= LEAST_GROUPS:
        gains = gains.new_zeros(n_groups).index_add_(0, groups, gains)
    return (gains.sum() / (gains.std() * len(gains) ** 0.5 + 1e-12)).nan_to_num(0)
