"""Responses that are locked to a code, on simulated spellers."""

import numpy as np
import pytest
from spellers import draw_speller

import lspnet
from lspnet.presets import preset
from lspnet.targets.class_scores import information_transfer


def accuracy(x, y, sfreq, n_each=4, **stages):
    is_test = np.arange(len(y)) >= n_each * (y.max() + 1)
    model = lspnet.TimeFrequencyClassifier(sfreq, **stages).fit(x[~is_test], y[~is_test])
    return model.score(x[is_test], y[is_test])


@pytest.mark.parametrize(
    ("kind", "n_classes", "n_channels", "sfreq", "seconds"),
    [
        ("ssvep", 40, 9, 250, 1.5),
        ("ssvep", 2, 64, 1000, 0.2),
        ("ssvep", 8, 3, 128, 2),
        ("cvep", 100, 8, 240, 1),
        ("cvep", 2, 16, 512, 0.5),
        ("cvep", 16, 1, 120, 4),
    ],
)
def test_auto_reads_a_speller_from_four_trials_a_class(kind, n_classes, n_channels, sfreq, seconds):
    n_each = 4 + -(-40 // n_classes)  # at least 40 trials are left to test
    x, y = draw_speller(100, kind, n_classes, n_each, n_channels, sfreq, seconds, size=0.6)
    assert accuracy(x, y, sfreq, experiment="auto") >= 0.9


def test_the_stage_serves_other_models():
    x, y = draw_speller(101, "cvep", 10, 6)
    assert accuracy(x, y, 250, estimator="none", features="templates", model="logistic") >= 0.9


def test_forty_classes_of_noise_score_chance_and_are_not_trusted():
    x, y = draw_speller(102, "ssvep", 40, 5, seconds=0.4, size=0)
    result = lspnet.evaluate(lspnet.Trials.from_arrays(x, y, 250), "auto", progress=False)
    assert result.metrics["accuracy"] < 0.06 and not result.metrics["better_than_chance"]
    assert result.predictions.filter(like="p_").max(axis=1).mean() < 0.1


def test_the_stack_keeps_up_with_its_templates():
    x, y = draw_speller(103, "cvep", 20, 7, size=0.1)
    alone = accuracy(
        x, y, 250, 5, estimator="hann", model={**preset("auto")["model"], "views": ["templates"]}
    )
    assert 0.3 < alone <= accuracy(x, y, 250, 5, experiment="auto") + 0.02


def test_the_information_transfer_rate_on_worked_examples():
    assert information_transfer(1, 32, 2)["bits_per_minute"] == pytest.approx(150)
    assert information_transfer(0.9, 2, 1)["bits"] == pytest.approx(0.531, abs=1e-3)
    assert information_transfer(0.1, 4, 1)["bits"] == pytest.approx(0)
