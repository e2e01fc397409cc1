"""The Python calls against the commands, and what they leave behind."""

import logging
import os
import pickle
import random
import signal
import subprocess
import sys
import threading
import warnings
from pathlib import Path

import matplotlib
import mne
import numpy as np
import pandas as pd
import pytest
import torch
from helpers import CHANNELS, SFREQ, as_epochs, read_metrics, rhythms, save_trials
from recordings import noise, write_fif

import lspnet
from lspnet.cli.config import compose, normalise
from lspnet.presets import group_options, train_options

pytestmark = pytest.mark.usefixtures("cli")
X, Y = rhythms(40, 128, amplitude=0.6)
SUBJECTS = np.arange(40) // 10
QUICK = {"estimator": "hann", "model": "naive_bayes", "evaluation": "kfold", "progress": False}


@pytest.fixture
def trials():
    return lspnet.Trials.from_arrays(X, Y, SFREQ, SUBJECTS, ch_names=CHANNELS)


def read_table(path):
    texts = dict.fromkeys(("subject", "label", "predicted", "bad_channels"), str)
    return pd.read_csv(path, dtype=texts).fillna({"bad_channels": ""})


@pytest.mark.parametrize("experiment", [None, *group_options("experiment")])
def test_calls_and_commands_have_the_same_defaults(experiment):
    groups = ("data", "spatial", "estimator", "features", "model", "evaluation", "logger")
    choices = [{group: name} for group in groups for name in group_options(group)]
    for choice in [{}, *(choices if experiment is None else choices[-10:-5])]:
        words = [
            f"{key}={name}" for key, name in {"experiment": experiment, **choice}.items() if name
        ]
        called, typed = train_options(experiment, **choice), compose("train", normalise(words))
        if experiment and "evaluation" in choice:  # a call drops what this split has no use for
            typed["evaluation"] |= {
                key: called["evaluation"][key] for key in ("folds", "test_size")
            }
        assert called == typed


@pytest.mark.parametrize(
    ("words", "keywords"),
    [
        ("experiment=auto", {"experiment": "auto"}),
        (
            "model.epochs=5 evaluation=kfold evaluation.folds=2 evaluation.per_subject=true seed=3",
            {
                "model": {"epochs": 5},
                "evaluation": {"name": "kfold", "folds": 2, "per_subject": True},
                "seed": 3,
            },
        ),
    ],
)
def test_evaluate_gives_what_train_gives_and_saves_the_same_folder(cli, words, keywords):
    save_trials("a.npz", X, Y, subject=SUBJECTS)
    result = lspnet.evaluate(lspnet.read_trials(Path("a.npz"), tmax=0.75), **keywords)
    assert [path.name for path in Path().iterdir()] == ["a.npz"]
    arguments = ("train", "data.path=a.npz", "data.tmax=0.75", *words.split())
    printed = cli(*arguments, "hydra.run.dir=run")
    assert {**result.metrics, "command": 0} == {**read_metrics(Path("run")), "command": 0}
    pd.testing.assert_frame_equal(result.predictions, read_table("run/predictions.csv"))
    assert repr(result) in printed
    result.save("saved")
    saved, run = (
        {p.relative_to(root) for p in Path(root).rglob("*.*") if "logs" not in p.parts}
        for root in ("saved", "run")
    )
    assert saved == run and read_metrics(Path("saved")) == result.metrics
    np.testing.assert_array_equal(
        lspnet.load("saved").predict_proba(X), result.model.predict_proba(X)
    )
    assert "Fold 1" not in cli(*arguments, "hydra.run.dir=saved")


def test_files_epochs_and_arrays_give_the_same_trials(trials):
    epochs = as_epochs(X, Y)
    others = [
        lspnet.read_trials(save_trials("a.npz", X, Y, subject=SUBJECTS)),
        lspnet.Trials.from_epochs(epochs, subjects=SUBJECTS),
        lspnet.Trials.from_epochs([epochs[i : i + 10] for i in range(0, 40, 10)], range(4)),
        lspnet.Trials.from_arrays(
            torch.tensor(X), pd.Series(Y), SFREQ, SUBJECTS, ch_names=CHANNELS
        ),
    ]
    assert {other.content_hash() for other in others} == {trials.content_hash()}
    assert trials[trials.y == 1].class_names == ["1"] and "20 × was not" in repr(trials[:20])
    with pytest.raises(lspnet.UsageError, match="3 subjects for 40 epochs"):
        lspnet.Trials.from_epochs(epochs, subjects=[1, 2, 3])
    with pytest.raises(lspnet.UsageError, match="Did you mean data.tmax"):
        lspnet.read_trials("a.npz", t_max=1)


@pytest.mark.parametrize("options", [{}, {"step": 0.25}, {"events": ["a"]}])
def test_predict_recording_gives_the_rows_of_predict(cli, options):
    path = write_fif(
        "sub-01_raw.fif", noise(2, 42), events=[(i, 0, "ab"[i % 2]) for i in range(40)]
    )
    raw = mne.io.read_raw_fif(path, verbose="error")
    result = lspnet.evaluate(lspnet.read_trials(raw, tmax=1, l_freq=1, reject=900), **QUICK)
    result.model.save("model.pt")
    words = [f"data.{key}={value}" for key, value in options.items()]
    cli("predict", "checkpoint=model.pt", f"data.path={path}", *words)
    for source in (raw, path):
        found = result.model.predict_recording(source, **options)
        pd.testing.assert_frame_equal(found, read_table("predictions.csv"))


def global_state():
    return [
        torch.get_rng_state().tolist(),
        np.random.get_state()[1].tolist(),  # noqa: NPY002
        random.getstate(),
        (torch.get_num_threads(), torch.is_grad_enabled()),
        torch.are_deterministic_algorithms_enabled(),
        dict(os.environ),
        dict(matplotlib.rcParams.items()),
        list(warnings.filters),
        [logging.getLogger(name).level for name in ("", "mne", "lightning.pytorch")],
        [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)],
        threading.active_count(),
    ]


def test_a_call_changes_no_global_state_and_can_be_silent(trials, capsys):
    options = {"model": {"epochs": 2}, "evaluation": {"repeats": 1}, "progress": False}
    lspnet.evaluate(trials, **options).save("first")  # importing the libraries sets their own
    before, text = global_state(), repr(trials)
    trainer = {"deterministic": True}
    lspnet.evaluate(trials, **options, seed=1, threads=2, trainer=trainer).save("second")
    assert global_state() == before and repr(trials) == text and trials.groups is None
    assert capsys.readouterr() == ("", "")
    lspnet.evaluate(trials, **{**QUICK, "progress": True})
    assert "Fold 1 of 5" in capsys.readouterr().err


def test_a_call_needs_no_hydra():
    program = """
import sys, lspnet
trials = lspnet.read_trials(n_trials=10)
print(lspnet.evaluate(trials, estimator="hann", model="naive_bayes"))
assert not {"hydra", "omegaconf", "matplotlib.pyplot"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_a_result_shows_draws_and_pickles_itself():
    trials = lspnet.Trials.from_arrays(X, np.array(["<b>", "c"])[Y], SFREQ)
    result = lspnet.evaluate(trials, **QUICK)
    assert "&lt;b&gt;" in trials._repr_html_() and "Balanced accuracy" in result._repr_html_()
    assert pickle.loads(pickle.dumps(result)).metrics == result.metrics
    assert result.plot()._repr_png_().startswith(b"\x89PNG")
    assert set(result.figures) == {file.stem for file in result.save("run").glob("figures/*")}
    with pytest.raises(lspnet.UsageError, match="different config"):
        lspnet.evaluate(trials, **QUICK, seed=1).save("run")


def test_a_call_with_a_folder_resumes(trials, monkeypatch):
    first = lspnet.evaluate(trials, **QUICK, folder="run")
    monkeypatch.delattr("lspnet.runs.experiment.Experiment.fit")
    assert lspnet.evaluate(trials, **QUICK, folder="run").metrics == first.metrics


def test_compare_pairs_the_folds_and_refuses_other_splits_or_trials(trials):
    good = lspnet.evaluate(trials, **QUICK)
    poor = lspnet.evaluate(
        trials, **{**QUICK, "estimator": {"name": "hann", "fmin": 36}}, features="power"
    )
    table = lspnet.compare({"poor": poor.save("poor"), "good": good})
    assert table.run.tolist() == ["good", "poor"] and table.p_value[1] < 0.05
    assert table.difference[1] == pytest.approx(table.balanced_accuracy.diff()[1])
    for other, words in [
        (lspnet.evaluate(trials, **QUICK, seed=1), "splits differ"),
        (lspnet.evaluate(trials[2:], **QUICK), "trials differ"),
    ]:
        with pytest.raises(lspnet.UsageError, match=words):
            lspnet.compare({"good": good, "other": other})
