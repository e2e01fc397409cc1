"""Judging needs trials and predictions, and no training."""

import numpy as np
import pytest
from scipy.special import softmax
from sklearn.metrics import r2_score, roc_auc_score

import lspnet
from lspnet.evaluation.config import EvaluationConfig
from lspnet.evaluation.judging import judge
from lspnet.evaluation.predictions import Predictions

PEOPLE = np.arange(240) // 20


def judged(rng, y, outputs, **options):
    trials = lspnet.Trials.from_arrays(rng.standard_normal((240, 1, 8)), y, 8, PEOPLE, **options)
    return judge(trials, Predictions.of_all(outputs), EvaluationConfig("cross_subject")).metrics


def test_a_model_from_elsewhere_gets_scores_and_a_verdict(rng):
    y = rng.permutation(np.arange(240) % 2)
    outputs = softmax(np.eye(2)[y] + rng.standard_normal((240, 2)), 1)
    metrics = judged(rng, y, outputs)
    assert metrics["roc_auc"] == pytest.approx(roc_auc_score(y, outputs[:, 1]))
    assert metrics["better_than_chance"] and not metrics["tested_subjects_were_trained_on"]
    assert not metrics["cautions"]


def test_a_number_is_set_against_the_mean_of_the_cohort(rng):
    y = rng.standard_normal(240)
    metrics = judged(rng, y, outputs := np.c_[y + rng.standard_normal(240) / 2], target="y")
    assert metrics["r2"] == pytest.approx(r2_score(y, outputs)) and metrics["better_than_chance"]
    assert metrics["chance"]["r2"] == pytest.approx(0, abs=1e-9)


def test_a_model_that_only_knows_the_person_gets_no_claim(rng):
    shares = np.where(PEOPLE % 2, 0.8, 0.2)
    metrics = judged(rng, (rng.random(240) < shares).astype(int), np.c_[1 - shares, shares])
    assert metrics["accuracy"] > 0.7 and not metrics["better_than_chance"]
    assert metrics["confounds"]["the subject's id"] > 0.7
