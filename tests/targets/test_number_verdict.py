"""Groups, intervals and the verdict for a number."""

import numpy as np
import pytest
from designs import NUMBER_FAMILIES, draw_design
from helpers import SFREQ
from simulate_verdicts import coverage, run, simulated

import lspnet
from lspnet.evaluation.splits import EvaluationConfig, inner_groups, make_splits
from lspnet.evaluation.units import with_units


def designs(n, has_effect=False):
    return [draw_design(seed, has_effect, NUMBER_FAMILIES[seed % 8]) for seed in range(n)]


def study(y, subjects=None):
    x = np.random.default_rng(0).standard_normal((len(y), 1, 16))
    return lspnet.Trials.from_arrays(x, y, SFREQ, subjects, target="y")


def test_null_studies_are_rarely_positive_and_effects_are_found():
    null = run(simulated, designs(120))
    assert len(null) > 110 and null.better_than_chance.mean() <= 0.05
    assert run(simulated, designs(24, True)).better_than_chance.mean() > 0.3


def test_the_intervals_hold_the_truth():
    assert run(coverage, designs(8, True))[["r2", "mae", "r"]].mean().min() > 0.85


@pytest.mark.parametrize("ageing", [0, 1])
def test_a_number_of_a_person_keeps_the_person_whole(ageing, rng):
    subjects = np.arange(120) // 10
    trials = study(rng.uniform(20, 80, 12)[subjects] + ageing * (np.arange(120) % 2), subjects)
    trials = with_units(trials, config := EvaluationConfig("kfold"))
    assert trials.unit == "subject"
    for split in make_splits(trials, config, 0):
        assert not set(subjects[split.train]) & set(subjects[split.test])
        assert len(set(inner_groups(trials, config, split.train)[1])) == len(split.train) / 10


def test_a_drifting_number_is_held_out_in_long_stretches_and_a_jumping_one_by_trial(rng):
    steps, config = rng.standard_normal(500), EvaluationConfig("kfold")
    assert with_units(study(steps), config).unit == "trial"
    for split in make_splits(study(steps.cumsum()), config, 0):
        assert np.count_nonzero(np.diff(split.test) > 1) <= 1
