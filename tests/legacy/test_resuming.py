"""Older runs, on files that are now read or filtered otherwise."""

import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import FAST, ROOT, SFREQ, read_metrics, read_predictions, rhythms, save_trials
from recordings import noise, write_edf

import lspnet
from lspnet.data.config import DataConfig
from lspnet.data.loading import load_trials
from lspnet.models.stack import Stack
from lspnet.runs.comparison import find_runs
from lspnet.storage import write_json

STORED = ROOT / "tests/stored"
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


def old_run(name, *missing):
    shutil.copytree(STORED / name, "run", ignore=shutil.ignore_patterns("ex*", "cal*", *missing))
    save_trials("a.npz", *rhythms(amplitude=1))
    return (*shlex.split(read_metrics(STORED / name)["command"])[1:], "hydra.run.dir=run")


def contents(folder):
    files = (file for file in Path(folder).rglob("*.*") if file.name != ".lock")
    return {file.relative_to(folder): file.read_bytes() for file in files}


def change(file, **entries):
    write_json(Path(file), json.loads(Path(file).read_text()) | entries)


@pytest.mark.parametrize("name", ["format_1", "format_2_stack", "format_3_deep"])
@pytest.mark.parametrize("what", ["trials", "splits"])
def test_an_unfinished_run_that_was_read_or_split_otherwise_starts_again(cli, name, what):
    arguments = old_run(name, "m*", "predictions.csv")
    if what == "trials":
        change("run/run.json", data_hash="as they were read then")
    else:
        change("run/folds/1.json", test=list(range(8)))
    before, printed = contents("run"), cli(*arguments)
    assert f"different {what}" in printed and "starts again" in printed
    assert contents("run/set_aside_1") == before
    cli(*arguments[:-1], "hydra.run.dir=new")
    assert read_predictions(Path("run")).equals(read_predictions(Path("new")))
    assert [entry.run for entry in find_runs(Path())] == ["new", "run"]


def test_a_finished_run_that_was_read_otherwise_is_left_as_it_is(refused):
    arguments = old_run("format_2_stack")
    change("run/run.json", data_hash="as they were read then")
    before = contents("run")
    assert "still opens" in refused(*arguments) and contents("run") == before


def test_an_old_run_of_auto_goes_on_with_the_views_that_were_its_default(cli):
    arguments = [own for own in old_run("format_3_stack", "m*") if "model.views" not in own]
    config = json.loads(Path("run/run.json").read_text())["config"]
    config["model"]["views"] = [
        view for view in Stack().views if view not in ("harmonics", "stimuli")
    ]
    change("run/run.json", config=config)
    assert "continues" in cli(*arguments)
    assert lspnet.load("run").model.views == config["model"]["views"]


def test_an_old_run_with_another_config_is_refused(refused):
    assert "seed was 0" in refused(*old_run("format_1", "m*"), "seed=1")


def test_a_fold_of_format_1_that_trained_on_its_test_samples_is_not_kept(cli):
    """The test trials are the same, but that format left no gap around them."""
    options = ("data.path=a.csv", "data.tmin=0", "data.tmax=1", *FAST, "hydra.run.dir=run")
    options += ("features=power",)
    cli("train", *options)
    Path("run/metrics.json").unlink()
    change("run/run.json", format_version=2)
    assert "continues" in cli("train", *options)
    Path("run/metrics.json").unlink()
    change("run/run.json", format_version=1)
    assert "different splits" in cli("train", *options)


def test_a_run_of_format_2_goes_on_with_the_filter_that_it_had(cli):
    stored = STORED / "format_2_filtered"
    printed = cli(*old_run(stored.name, "m*", "predictions.csv", "folds"))
    assert "continues" in printed and Path("run/set_aside_1/epochs/folds-1.pt").exists()
    pd.testing.assert_frame_equal(
        read_predictions(Path("run")), read_predictions(stored), atol=1e-4
    )
    probabilities = lspnet.load("run").predict_proba(rhythms(4, seed=1, amplitude=0.5)[0])
    np.testing.assert_allclose(probabilities, read_metrics(stored, "expected"), atol=1e-3)


def test_a_window_has_one_label():
    events = [(0, 22, "rest"), *((onset, 2, "seizure") for onset in (2, 6, 10, 14, 18))]
    write_edf("b.edf", noise(), events=events)
    assert len(load_trials(DataConfig(path="b.edf", window=1))) == 22
