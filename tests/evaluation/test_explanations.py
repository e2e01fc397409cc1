"""What carries the answer, the test of the class differences, and the cautions."""

from pathlib import Path

import numpy as np
import pytest
from helpers import SFREQ, read_metrics
from sklearn import metrics as reference

import lspnet
from lspnet.evaluation.cells import find_cells
from lspnet.evaluation.clusters import cluster_test
from lspnet.evaluation.config import EvaluationConfig
from lspnet.evaluation.units import with_units
from lspnet.targets.class_curves import reliability, two_class_curves

NAMES = ["Fp1", "Fp2", "F7", "F8", "C3", "C4", "O1", "O2"]
TIMES = np.arange(192) / SFREQ


def alpha(x, phases):
    x[:, 6] += 3 * np.sin(2 * np.pi * 10 * TIMES + phases) * (abs(TIMES - 1.125) < 0.125)


def gaze(x, phases):
    x[:, 2] += TIMES


def mains(x, phases):
    x[:, 4] += np.sin(2 * np.pi * 50 * TIMES + phases)


def train(cli, rng, effect):
    x = rng.standard_normal((2, 50, 8, 192))
    effect(x[1], 7 * rng.random((50, 1)))
    np.savez(
        "a.npz",
        X=x.swapaxes(0, 1).reshape(100, 8, -1),
        y=np.arange(100) % 2,
        sfreq=SFREQ,
        ch_names=NAMES,
    )
    options = ("estimator=hann", "model=logistic", "model.C=1", "evaluation=kfold")
    cli("train", "data.path=a.npz", *options, "hydra.run.dir=run")
    return read_metrics(Path("run"))


def test_a_rhythm_at_the_back_is_located_and_raises_no_caution(cli, rng):
    metrics = train(cli, rng, alpha)
    channel, band, time = (max(p, key=lambda p: p["fall"]) for p in metrics["reliance"].values())
    assert (channel["channels"], band["low"], time["start"]) == (["O1"], 8, 1)
    assert metrics["better_than_chance"] and metrics["cautions"] == []
    page = Path("run/report.html").read_text()
    assert "cluster(s), outlined" in page and "could not be drawn" not in page


@pytest.mark.parametrize(("effect", "kind"), [(gaze, "eyes"), (mains, "high_frequencies")])
def test_a_confound_is_named(cli, rng, effect, kind):
    assert [caution["kind"] for caution in train(cli, rng, effect)["cautions"]] == [kind]
    assert "Caution." in Path("run/report.html").read_text()


@pytest.mark.spoils_a_figure
def test_a_figure_that_fails_does_not_cost_the_results(cli, rng, monkeypatch):
    monkeypatch.setattr("mne.channels.make_standard_montage", lambda name: 1 / 0)
    assert train(cli, rng, alpha)["accuracy"] > 0.8
    assert "could not be drawn" in Path("run/report.html").read_text()


def test_the_cluster_test_counts_people_and_not_their_trials(rng):
    people = np.arange(240) // 20
    images = rng.standard_normal((240, 2, 6, 8)) + rng.standard_normal((12, 2, 1, 1))[people]

    def found(y, subjects):
        trials = lspnet.Trials.from_arrays(images.reshape(240, 2, -1), y, SFREQ, subjects)
        cells = find_cells(with_units(trials, EvaluationConfig()))
        return cluster_test(images, np.arange(240), cells)

    assert found(people % 2, people).n_items == 12 and not found(people % 2, people).p_values
    images[people == 0] += 9
    assert not found(np.where(people == 0, 1, np.arange(240) % 2), people).p_values
    images[::2, 1, 2:4, 3:6] += 1
    within = found(np.arange(240) % 2, people).significant
    assert within[1, 2:4, 3:6].all() and not within[0].any()


def test_average_precision_and_calibration(rng):
    p = rng.random(4000).round(2)
    y, probabilities = (rng.random(4000) < p).astype(int), np.c_[1 - p, p]
    expected = reference.average_precision_score(y, p)
    assert two_class_curves(y, probabilities)["average_precision"] == pytest.approx(expected)
    found = reliability(y, probabilities, False)
    assert found["brier_score"] == pytest.approx(2 * reference.brier_score_loss(y, p))
    assert found["calibration_error"] < 0.03
    assert reliability(y, probabilities.round(), False)["calibration_error"] > 0.2


def test_a_wavelet_longer_than_the_trial_is_warned_of(cli):
    printed = cli(
        "transform", "data.n_trials=2", "estimator=cwt", "estimator.fmin=1", "output=a.npy"
    )
    assert "5 cycles last 5 s, and the trial 0.5 s" in printed
