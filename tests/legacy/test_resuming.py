"""Older runs, on files that are now read or filtered otherwise."""

import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import FAST, ROOT, SFREQ, read_metrics, read_predictions, rhythms, save_trials
from recordings import noise, write_edf

import lspnet
from lspnet.cli.config import compose
from lspnet.data.config import DataConfig
from lspnet.data.loading import load_trials
from lspnet.models.networks.fit import Fit
from lspnet.storage import write_json

CUT = {"path": "a.csv", "tmin": 0, "tmax": 0.75}


@pytest.fixture(autouse=True)
def recording(cli):
    """With a channel that is no EEG, and an event that starts the experiment."""
    x, y = rhythms()
    table = pd.DataFrame(np.hstack(x).T, columns=["C3", "C4", "Photic"])
    table.assign(time=table.index / SFREQ).to_csv("a.csv", index=False)
    events = pd.DataFrame({"onset": 0.75 * np.arange(36), "trial_type": "cue", "value": y + 1})
    events.loc[[0, 1, 2], ["trial_type", "value"]] = "start_experiment", 9
    events.to_csv("a_events.tsv", sep="\t", index=False)


def test_values_label_only_the_events_that_are_classes():
    trials = load_trials(DataConfig(**CUT))
    assert trials.class_names == ["1", "2"] and trials.spec.ch_names == ("C3", "C4")


def test_an_old_run_goes_on_with_the_channels_and_events_that_it_had(cli):
    former = load_trials(DataConfig(**CUT, former_rules=True))
    config = {"trainer": compose("train", [])["trainer"]}
    identity = {"format_version": 1, "config": config, "data_hash": former.content_hash()}
    write_json(Path("run/run.json"), identity)
    options = (f"data.{key}={value}" for key, value in CUT.items())
    assert "older lspnet" in cli("train", *options, *FAST, "hydra.run.dir=run")
    metrics = read_metrics(Path("run"))
    assert metrics["data"]["channels"] == ["C3", "C4", "Photic"]
    assert metrics["classes"] == ["cue", "start_experiment"]


def test_a_fit_of_format_2_goes_on_from_its_epoch_with_the_filter_that_it_had(cli, monkeypatch):
    stored, epochs, end_epoch = ROOT / "tests/stored/format_2_filtered", [], Fit.end_epoch
    shutil.copytree(stored, "run", ignore=shutil.ignore_patterns("m*", "predictions.csv", "folds"))
    save_trials("a.npz", *rhythms(amplitude=1))
    monkeypatch.setattr(Fit, "end_epoch", lambda f, o: epochs.append(f.epoch) or end_epoch(f, o))
    cli(*shlex.split(read_metrics(stored)["command"])[1:], "hydra.run.dir=run")
    assert epochs[0] == 4
    pd.testing.assert_frame_equal(
        read_predictions(Path("run")), read_predictions(stored), atol=1e-4
    )
    probabilities = lspnet.load("run").predict_proba(rhythms(4, seed=1, amplitude=0.5)[0])
    np.testing.assert_allclose(probabilities, read_metrics(stored, "expected"), atol=1e-3)


def test_a_run_of_format_2_goes_on_with_windows_that_had_two_labels(cli):
    events = [(0, 22, "rest"), *((onset, 2, "seizure") for onset in (2, 6, 10, 14, 18))]
    write_edf("b.edf", noise(), events=events)
    cut = {"path": "b.edf", "window": 1}
    former = load_trials(DataConfig(**cut, format_2_rules=True))
    assert (len(former), len(load_trials(DataConfig(**cut)))) == (32, 22)
    config = {"trainer": compose("train", [])["trainer"]}
    identity = {"format_version": 2, "config": config, "data_hash": former.content_hash()}
    write_json(Path("run/run.json"), identity)
    assert "older lspnet" in cli(
        "train", "data.path=b.edf", "data.window=1", *FAST, "hydra.run.dir=run"
    )
    assert read_metrics(Path("run"))["data"]["n_trials"] == 32
