"""What carries the answer, the test of the class differences, and the cautions."""

from pathlib import Path

import numpy as np
import pytest
from helpers import SFREQ, read_metrics
from matplotlib.figure import Figure
from sklearn import metrics as reference

import lspnet
from lspnet.evaluation.cells import find_cells
from lspnet.evaluation.clusters import Images, cluster_test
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


@pytest.mark.reads_importance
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
    monkeypatch.setattr("mne.viz.plot_topomap", lambda *_, **__: 1 / 0)
    assert train(cli, rng, alpha)["accuracy"] > 0.8
    assert "could not be drawn" in Path("run/report.html").read_text()


def test_the_cluster_test_counts_people_and_not_their_trials(rng):
    people = np.arange(240) // 20
    images = rng.standard_normal((240, 2, 6, 8)) + rng.standard_normal((12, 2, 1, 1))[people]

    def found(y, subjects):
        trials = lspnet.Trials.from_arrays(images.reshape(240, 2, -1), y, SFREQ, subjects)
        cells = find_cells(with_units(trials, EvaluationConfig()))
        return cluster_test(Images.of(images), np.arange(240), cells)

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


def test_an_effect_in_one_person_of_many_is_no_cluster(rng):
    people, y = np.arange(480) // 40, np.arange(480) % 2
    trials = lspnet.Trials.from_arrays(rng.standard_normal((480, 2, 8)), y, SFREQ, people)
    cells, images = (
        find_cells(with_units(trials, EvaluationConfig())),
        rng.normal(size=(480, 2, 6, 8)),
    )
    images[(y == 1) & (people == 0), 0] += 6
    images[y == 1, 1, 2:4, 3:6] += 1
    found = cluster_test(Images.of(images), np.arange(480), cells, people)
    assert found.is_over_people and found.significant[1, 2:4, 3:6].all()
    assert not found.significant[0].any()


@pytest.mark.parametrize("tmin", [-0.25, 0.0])
@pytest.mark.reads_importance
def test_a_late_shift_stays_late_and_at_its_electrode(rng, tmin, tmp_path):
    y, x = (
        np.arange(120) % 2,
        rng.standard_normal((120, 40, 64)) + 50 * rng.normal(size=(120, 40, 1)),
    )
    x[y == 1, 7, 32:] += 3
    trials = lspnet.Trials.from_arrays(x, y, 64, tmin=tmin)
    result = lspnet.evaluate(trials, "erp_best", model={"C": 1}, progress=False)
    falls = [part["fall"] for part in result.metrics["reliance"]["times"]]
    assert max(falls[:2]) < 0.15 * max(falls)
    top = max(result.metrics["reliance"]["channels"], key=lambda part: part["fall"])
    assert top["channels"] == ["ch8"]
    axes = Figure().subplots()
    result.plot("class_mean_waveforms", channels="ch8", axes=axes)
    difference = axes.lines[1].get_ydata() - axes.lines[0].get_ydata()
    assert abs(difference[:32].mean()) < 0.4 and abs(difference[32:].mean() - 3) < 0.4
    figure = result.plot("where_the_classes_differ", channels=["ch8", "ch1"])
    explained = figure.axes[0].images[0].get_array()
    assert explained[:, :10].max() < 0.2 * explained.max()
    figure.savefig(tmp_path / "a.svg")
    assert ">ch8</text>" in (tmp_path / "a.svg").read_text()
    with pytest.raises(lspnet.UsageError, match="3 panel"):
        result.plot("class_mean_waveforms", axes=axes)


def test_the_waveform_keeps_an_offset_that_is_not_taken_off(rng):
    y = np.arange(60) % 2
    trials = lspnet.Trials.from_arrays(rng.normal(size=(60, 2, 64)) + y[:, None, None], y, 64)
    results = [
        lspnet.evaluate(trials, "erp_best", preprocess={"demean": demean}, progress=False)
        for demean in (True, False)
    ]
    assert results[0].metrics["accuracy"] < 0.7 < 0.95 < results[1].metrics["accuracy"]
