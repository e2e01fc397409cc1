"""Adapting a model to a new person."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import SFREQ, make_pipeline, read_metrics, read_predictions, rhythms, save_trials
from second_device import DEVICE, SecondDevice

import lspnet
from lspnet.cli.config import compose, normalise
from lspnet.data.loading import load_trials
from lspnet.evaluation.splits import make_splits
from lspnet.models.base import FitContext
from lspnet.pipeline.adapting import calibrated
from lspnet.runs.config import check_config
from lspnet.runs.experiment import Experiment

SUBJECTS = np.arange(160) // 40
NEW_PERSON = ("data.path=a.npz", "evaluation=cross_subject")
AUTO = ("experiment=auto", "model.views=[band_power,spectrum]")
each_model = pytest.mark.parametrize("model", [AUTO, ("experiment=deep",)], ids=["auto", "deep"])


def people():
    """Each answers at a frequency of their own, so that the others teach little."""
    x, y = rhythms(160, amplitude=0)
    waves = np.sin(2 * np.pi * np.outer(7 + 7 * SUBJECTS, np.arange(96) / SFREQ) + x[:, 2, :1])
    x[np.arange(160), (y + SUBJECTS) % 2] += 2 * waves
    return x, y


@pytest.fixture(autouse=True)
def data(cli):
    save_trials("a.npz", *people(), subject=SUBJECTS)


@each_model
def test_the_curve_rises_and_is_tested_on_the_later_trials_alone(cli, model):
    cli("train", *NEW_PERSON, *model, "evaluation.calibration=[6,20]", "hydra.run.dir=run")
    metrics = read_metrics(Path("run"))
    none, few, many = (point["balanced_accuracy"] for point in metrics["calibration_curve"])
    assert none < 0.65 and none < few <= many == metrics["balanced_accuracy"] and many > 0.85
    assert read_predictions(Path("run")).trial.tolist() == [n for n in range(160) if n % 40 >= 20]
    assert Path("run/figures/calibration_to_a_new_person.png").exists()


@each_model
@pytest.mark.parametrize("labels", [True, False])
def test_a_tested_trial_or_its_label_changes_no_other_prediction(model, labels):
    options = ("evaluation.calibration=10", f"evaluation.calibration_labels={labels}")
    config = check_config(compose("train", normalise([*NEW_PERSON, *model, *options])))
    trials = load_trials(config.data_config)
    split = make_splits(trials, config.evaluation_config, 0)[0]
    x, y = trials.x[:].copy(), trials.y.copy()
    x[split.test[0]] *= 30
    changed = split.test if labels else np.flatnonzero(SUBJECTS == 0)
    y[changed] = 1 - y[changed]
    before, after = (
        Experiment(config, given).predictions([split])[0]
        for given in (trials, replace(trials, x=x, y=y))
    )
    assert (before[0] != after[0]).any()
    np.testing.assert_array_equal(before[1:], after[1:])


@each_model
def test_the_command_writes_a_new_model_without_the_training_data(cli, refused, model):
    x, y = people()
    cli("train", *NEW_PERSON, *model, "data.subjects=[0,1,2]", "hydra.run.dir=run")
    original = Path("run/model.pt").read_bytes()
    calibrate = ("calibrate", "checkpoint=run", "output=new.pt")
    assert "data.subjects" in refused(*calibrate, "data.path=a.npz")
    Path("a.npz").unlink()
    save_trials("first.npz", x[120:140], y[120:140])
    save_trials("later.npz", x[140:], y[140:])
    assert "20 labelled" in cli(*calibrate, "data.path=first.npz")
    for output in ("new.pt", "run/model.pt"):
        assert "exists" in refused(*calibrate[:2], "data.path=first.npz", f"output={output}")
    assert Path("run/model.pt").read_bytes() == original

    cli("predict", "checkpoint=new.pt", "data.path=later.npz")
    predictions = pd.read_csv("predictions.csv")
    assert (predictions.predicted == predictions.label).mean() > 0.8
    adapted = lspnet.load("run").calibrate(x[120:140], y[120:140])
    np.testing.assert_allclose(adapted.predict_proba(x[140:])[:, 1], predictions.p_1, atol=1e-5)
    cli("export", "checkpoint=new.pt", "output=new.pt2")
    exported = torch.export.load("new.pt2").module()(torch.from_numpy(x[140:]))
    np.testing.assert_allclose(exported[:, 1].detach(), predictions.p_1, atol=1e-3)


@pytest.mark.parametrize("model", ["stack", "deep"])
def test_it_simulates_calibrations_and_adapts_on_a_second_device(model):
    x, y = people()
    pipeline = make_pipeline({"estimator": "hann", "model": model}, x, y)
    with SecondDevice():
        pipeline.to(DEVICE).fit(
            x[:120], y[:120], FitContext(groups=SUBJECTS[:120], people=SUBJECTS[:120])
        )
        pipeline = calibrated(pipeline, x[120:140], y[120:140])
        assert (pipeline.predict_proba(x[140:]).argmax(1) == y[140:]).mean() > 0.8


def test_without_labels_a_persons_offset_is_taken_off():
    x, y = rhythms(160, amplitude=0)
    x *= (1 + y / 2)[:, None, None]
    x[120:] *= 1.4
    classifier = lspnet.TimeFrequencyClassifier(SFREQ, experiment="deep").fit(x[:120], y[:120])
    adapted = classifier.calibrate(x[120:140])
    assert classifier.score(x[140:], y[140:]) < 0.7 < adapted.score(x[140:], y[140:])


def test_what_cannot_be_calibrated_is_refused_with_the_reason(cli, refused):
    ten = "evaluation.calibration=10"
    assert "cross_subject" in refused("train", "data.path=a.npz", *AUTO, ten)
    assert "experiment=auto" in refused("train", *NEW_PERSON, ten)
    assert "no trial to test" in refused("train", *NEW_PERSON, *AUTO, "evaluation.calibration=40")
    save_trials("a.npz", people()[0], SUBJECTS % 2, subject=SUBJECTS)
    assert "Each person has one class" in refused("train", *NEW_PERSON, *AUTO, ten)
    cli("train", *NEW_PERSON, *AUTO, "hydra.run.dir=run")
    with pytest.raises(lspnet.UsageError, match="Each person has one class"):
        lspnet.load("run").calibrate(people()[0][:10])
