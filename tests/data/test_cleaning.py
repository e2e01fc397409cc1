"""Filters on the continuous recording, the baseline, and rejection by amplitude."""

from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import FAST, read_metrics
from recordings import (
    ONSETS,
    RATE,
    load,
    noise,
    sides,
    write_fif,
)

import lspnet
from lspnet import UsageError

pytestmark = pytest.mark.usefixtures("cli")
CLEANING = {"l_freq": 1, "h_freq": 25, "baseline": [-0.5, 0]}


def test_trials_are_those_of_mne():
    path = write_fif("a_raw.fif", noise(), events=sides())
    with mne.use_log_level("error"):
        raw = mne.io.read_raw(path, preload=True).notch_filter(20).filter(1, 25)
        epochs = mne.Epochs(raw, tmin=-0.5, tmax=1, baseline=(-0.5, -1 / RATE), preload=True)
    expected = epochs.get_data()[..., RATE // 2 : -1]
    np.testing.assert_allclose(load(path, notch=20, **CLEANING).x, expected, atol=0.5)


def test_predict_repeats_them_and_marks_what_training_rejected(cli, refused):
    x = noise()
    x[0, 3 * RATE + 9] = 5000
    write_fif("a_raw.fif", x, events=sides())
    options = ["data.path=a_raw.fif", "data.events=[left,right]"]
    cleaning = [f"data.{k}={v}".replace(" ", "") for k, v in {**CLEANING, "reject": 1500}.items()]
    cli("train", *options, "data.tmax=1", *cleaning, *FAST, "hydra.run.dir=run")
    assert read_metrics(Path("run"))["data"]["dropped"] == {"exceeds data.reject in right": 1}
    cli("predict", "checkpoint=run", *options)
    rows = pd.read_csv("predictions.csv")
    assert rows.rejected.tolist() == [onset == 3 for onset in ONSETS]
    expected = lspnet.load("run").transform(load("a_raw.fif", **CLEANING).x)
    np.testing.assert_allclose(rows[["p_left", "p_right"]], expected, atol=1e-5)
    assert "data.l_freq=1" in refused("predict", "checkpoint=run", *options, "data.l_freq=2")
    assert "volts" in refused("train", *options, "data.tmax=1", "data.reject=1e-4")


def test_ready_cut_trials_get_the_same_from_python_and_keep_their_offset(cli, rng):
    y = np.arange(40) % 2
    x = rng.standard_normal((40, 2, 96)) + rng.normal(0, 9, (40, 2, 1))
    x[..., 32:] += 2 * y[:, None, None]  # only the step from the baseline tells the class
    np.savez("a.npz", X=x, y=y, sfreq=RATE, tmin=-0.5)
    options = ["data.tmin=0", "data.baseline=[-0.5,0]", "experiment=erp_best", "model.C=1"]
    cli("train", "data.path=a.npz", *options, "hydra.run.dir=run")
    assert read_metrics(Path("run"))["accuracy"] > 0.9
    cli("predict", "checkpoint=run", "data.path=a.npz")
    model = lspnet.load("run")
    np.testing.assert_allclose(
        pd.read_csv("predictions.csv").p_1, model.predict_proba(x)[:, 1], atol=1e-5
    )
    with pytest.raises(UsageError, match="baseline"):
        model.predict_proba(x[..., 32:])
