"""The stacking weights, on generated predictions whose truth is known."""

import pytest
import torch

from lspnet.models.stack.blend import fit_blend
from lspnet.models.stack.clustered import effective_size, offset_correction


def predictions(strengths, n_groups, size, shared, seed):
    """Return (n_heads, n_penalties, n_trials, 2), with a share of the noise common to a group."""
    generator, strengths = torch.Generator().manual_seed(seed), torch.tensor(strengths).double()
    groups = torch.arange(n_groups).repeat_interleave(size)
    targets = torch.nn.functional.one_hot(groups % 2).double()
    own, common = (
        torch.randn(*strengths.shape, n, generator=generator) for n in (len(groups), n_groups)
    )
    noise = (1 - shared) ** 0.5 * own + shared**0.5 * common[..., groups]
    scores = strengths.unsqueeze(-1) * (2 * targets[:, 1] - 1) + noise
    scores = scores - scores.mean(-1, keepdim=True)
    return torch.stack([-scores, scores], -1), targets, torch.ones(len(groups)).double(), groups


def with_offsets(strengths, offsets, n_groups, seed):
    """Each group has both classes, and an offset for each head, of the given standard deviation."""
    generator = torch.Generator().manual_seed(seed)
    groups = torch.arange(n_groups).repeat_interleave(30)
    y = torch.arange(len(groups)) % 2
    own, common = (torch.randn(len(offsets), n, generator=generator) for n in (len(y), n_groups))
    scores = strengths.outer(2 * y - 1) + own + offsets.unsqueeze(1) * common[:, groups]
    scores = (scores - scores.mean(-1, keepdim=True)).double().unsqueeze(1)
    targets = torch.nn.functional.one_hot(y).double()
    return torch.stack([-scores, scores], -1), targets, torch.ones(len(y)).double(), groups


def true_separation(blend, strengths):
    """The weighted sum's signal over its noise, since every fit has noise of its own."""
    weights = blend.factors.unsqueeze(1) * blend.mixtures
    return float((weights * torch.tensor(strengths)).sum() / weights.norm())


@pytest.mark.parametrize(("shared", "expected"), [(0, 2000), (1, 200)])
def test_a_group_counts_as_its_trials_or_as_one(shared, expected):
    held_out, targets, _, groups = predictions([[0.2]] * 8, 200, 10, shared, 0)
    units = torch.nn.functional.normalize(held_out.flatten(1))
    goal = torch.nn.functional.normalize((targets - 0.5).flatten(), dim=0)
    assert effective_size(units, goal, groups, 200) == pytest.approx(expected, rel=0.15)


def test_with_few_people_equal_learners_are_averaged_and_no_lucky_one_is_picked():
    strengths = [[0.3]] * 6
    found = [
        true_separation(fit_blend(*predictions(strengths, 12, 20, 0.5, seed)), strengths)
        for seed in range(40)
    ]
    assert sum(found) / len(found) > 1.8 * 0.3  # one alone has 0.3, and their mean 2.45 times that


@pytest.mark.parametrize(("n_groups", "size"), [(60, 1), (40, 10)])
def test_a_clear_winner_is_not_diluted(n_groups, size):
    strengths = [[1.0]] + [[0.0]] * 9
    found = [
        true_separation(fit_blend(*predictions(strengths, n_groups, size, 0.3, seed)), strengths)
        for seed in range(40)
    ]
    assert sum(found) / len(found) > 0.95


@pytest.mark.parametrize(
    ("strengths", "offsets", "n_groups", "least"),
    [
        ([0.8] + [0.3] * 7, [1.0] * 8, 12, 0.97),  # with the offsets as they fell, 0.945
        ([0.5] * 8, [1.0] * 8, 6, 0.95),  # and 0.909
        ([0.5] * 8, [0.0] + [2.0] * 7, 80, 0.96),  # enough people show who has none
        ([0.5] * 8, [10.0] + [1.0] * 7, 6, 0.92),  # and a few show whose are ten times as large
    ],
)
def test_the_offsets_of_a_few_people_do_not_steer_the_weights(strengths, offsets, n_groups, least):
    strengths, offsets = torch.tensor(strengths), torch.tensor(offsets)
    variances, found = 1 + offsets**2, []
    for seed in range(40):
        blend = fit_blend(*with_offsets(strengths, offsets, n_groups, seed))
        weights = (blend.factors * blend.mixtures[:, 0]).float()
        found.append(weights @ strengths / (weights**2 @ variances).sqrt())
    assert sum(found) / len(found) > least * (strengths**2 / variances).sum().sqrt()


def test_the_sum_has_unit_variance_with_unequal_groups_and_a_silent_learner():
    held_out, targets, _, groups = with_offsets(torch.ones(4), torch.arange(4.0), 9, 0)
    held_out[1], weights = 0, 1 + targets[:, 0]
    blend = fit_blend(held_out, targets, weights, groups.clamp(max=5))
    assert blend.factors[1] == 0
    assert weights @ blend.apply(held_out).square().sum(1) / weights.sum() == pytest.approx(1)


def test_groups_of_copies_tell_nothing_of_the_errors_within_a_group():
    held_out, targets, weights, groups = predictions([[0.3]] * 4, 12, 5, 1, 0)
    units = torch.nn.functional.normalize(held_out.flatten(1))
    goal = torch.nn.functional.normalize((targets - 0.5).flatten(), dim=0)
    assert not offset_correction(units, goal, weights / 60, groups, 12).any()


def test_penalties_are_averaged_until_the_evidence_tells_them_apart():
    strengths = [[0.5, 0.6, 0.0]]
    few, many = (fit_blend(*predictions(strengths, n, 1, 0, 0)).mixtures[0] for n in (20, 20000))
    assert few.max() / few.sum() < 0.9
    assert many[1] / many.sum() > 0.999


@pytest.mark.parametrize("size", [1, 5])
def test_learners_that_predict_nothing_give_finite_zeros(size):
    held_out, *rest = predictions([[0.0, 0.0]] * 3, 8, size, 0, 0)
    assert not fit_blend(0 * held_out, *rest).apply(held_out).any()
