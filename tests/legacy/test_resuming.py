"""Runs of format 1 on files that are now read otherwise."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import FAST, SFREQ, read_metrics, rhythms

from lspnet.cli.config import compose
from lspnet.data.config import DataConfig
from lspnet.data.loading import load_trials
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
