"""Run folders of every format version must keep opening. Add to tests/stored; never rewrite it."""

import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, read_metrics, read_predictions, rhythms, save_trials

import lspnet

pytestmark = pytest.mark.parametrize(
    "stored", sorted(ROOT.glob("tests/stored/*")), ids=lambda p: p.name
)


def test_the_model_predicts_what_it_did(stored):
    probabilities = lspnet.load(stored).predict_proba(rhythms(4, seed=1, amplitude=0.5)[0])
    np.testing.assert_allclose(probabilities, read_metrics(stored, "expected"), atol=1e-3)
    if (adapted := stored / "calibrated.pt").exists():
        probabilities = lspnet.load(adapted).predict_proba(rhythms(4, seed=1, amplitude=0.5)[0])
        np.testing.assert_allclose(probabilities, read_metrics(stored, "calibrated"), atol=1e-3)


def test_the_run_is_ranked_and_resumed(stored, cli):
    shutil.copytree(stored, "runs/old")
    cli("compare", "runs")
    assert pd.read_csv("runs/leaderboard.csv").status.tolist() == ["finished"]
    save_trials("a.npz", *rhythms(amplitude=1))
    cli(*shlex.split(read_metrics(stored)["command"])[1:], "hydra.run.dir=runs/old")
    assert read_predictions(Path("runs/old")).equals(read_predictions(stored))


def test_the_run_goes_on_where_it_was_cut_off(stored, cli):
    shutil.copytree(stored, "run", ignore=shutil.ignore_patterns("m*", "predictions.csv"))
    save_trials("a.npz", *rhythms(amplitude=1))
    cli(*shlex.split(read_metrics(stored)["command"])[1:], "hydra.run.dir=run")
    assert read_predictions(Path("run")).equals(read_predictions(stored))
    assert Path("run/model.pt").exists()
