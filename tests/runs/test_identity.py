"""A run folder never answers for another model."""

import importlib
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from helpers import FAST, SFREQ, read_predictions, rhythms, save_trials
from mne.decoding import Vectorizer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from torch import nn

import lspnet
from lspnet.runs.fingerprint import fingerprint

pytestmark = [pytest.mark.usefixtures("cli"), pytest.mark.filterwarnings("ignore:.*no model")]
X, Y = rhythms(40, amplitude=0.7)
CHANNEL = 0


def run(model, trials=None, **options):
    trials = trials or lspnet.Trials.from_arrays(X, Y, SFREQ)
    folds = {"name": "kfold", "folds": 2}
    return lspnet.evaluate(trials, model=model, evaluation=folds, progress=False, **options)


def network():
    return nn.Sequential(nn.Flatten(), nn.Linear(3 * 96, 2))


def one_channel(x):
    return x[:, CHANNEL]


def test_an_option_that_was_left_out_is_a_change():
    run({"module": network(), "epochs": 2}, folder="run")
    with pytest.raises(lspnet.UsageError, match=r"model\.lr was None"):
        run({"module": network(), "epochs": 2, "lr": 0.5}, folder="run")


def test_the_users_own_code_is_fitted_again(monkeypatch):
    model = make_pipeline(FunctionTransformer(one_channel), LogisticRegression())
    first = run(model, folder="run")
    monkeypatch.setitem(globals(), "CHANNEL", 1)
    with pytest.warns(UserWarning, match="may have changed.*set_aside_1"):
        second = run(model, folder="run")
    assert second.predictions.equals(run(model).predictions)
    np.testing.assert_allclose(read_predictions(Path("run/set_aside_1")).p_1, first.predictions.p_1)
    second.save("run")
    assert not Path("run/set_aside_2").exists()


@pytest.mark.parametrize(
    "make",
    [
        lambda: make_pipeline(Vectorizer(), FunctionTransformer(np.tanh), LogisticRegression()),
        lambda: {"module": network(), "epochs": 2},
    ],
)
def test_a_model_of_library_parts_resumes(make):
    run(make(), folder="run")
    written = Path("run/folds/1.json").stat().st_mtime_ns
    run(make(), folder="run")
    assert Path("run/folds/1.json").stat().st_mtime_ns == written


def test_other_frozen_weights_are_another_model():
    def frozen():
        return {
            "module": nn.Sequential(nn.Conv1d(3, 3, 1).requires_grad_(False), network()),
            "epochs": 1,
        }

    run(frozen(), folder="run")
    with pytest.warns(UserWarning, match="starts again"):
        run(frozen(), folder="run")


def test_a_stage_of_a_config_changes_with_its_source_and_that_of_its_helpers(monkeypatch):
    monkeypatch.syspath_prepend(".")
    Path("lab_helper.py").write_text("def gain(): return 1\n")
    Path("lab_stage.py").write_text("from lab_helper import gain\nclass Mine: pass\n")
    stage = importlib.import_module("lab_stage").Mine
    first = fingerprint([], [stage])
    assert first == fingerprint([], [stage]) and fingerprint([], [lspnet.Trials]) is None
    Path("lab_helper.py").write_text("def gain(): return 2\n")
    assert first != fingerprint([], [stage])
    del sys.modules["lab_stage"], sys.modules["lab_helper"]


@pytest.mark.parametrize("preset", [(), ("experiment=auto",), ("experiment=deep",)], ids=str)
def test_the_cache_and_the_device_change_nothing(cli, preset):
    save_trials("a.npz", X, Y)
    options = ("train", "data.path=a.npz", *preset, "evaluation.repeats=1", "trainer.max_epochs=4")
    options += ("evaluation=holdout", "logger=none")
    other = ("cache_gb=0.00002", "trainer.accelerator=cpu", "threads=1")
    cli(*options, "hydra.run.dir=usual")
    cli(*options, *other, "hydra.run.dir=small")
    usual, small = (read_predictions(Path(name)).p_1 for name in ("usual", "small"))
    np.testing.assert_allclose(usual, small, atol=1e-4)
    assert "aside" not in cli(*options, *other, "hydra.run.dir=usual")


def test_a_truncated_fold_is_computed_again(cli):
    arguments = ("train", f"data.path={save_trials('a.npz')}", *FAST, "hydra.run.dir=run")
    cli(*arguments)
    whole = (fold := Path("run/folds/2.json")).read_bytes()
    fold.write_bytes(whole[:100])
    assert "computed again" in cli(*arguments) and fold.read_bytes() == whole


def test_a_model_with_any_flipped_bit_is_refused_or_predicts_what_it_did(rng):
    model = run("logistic", estimator={"name": "hann", "fstep": 20}).model
    content, wanted, n_refused = model.to_bytes(), model.predict_proba(X[:2]), 0
    for place in rng.choice(len(content), 600, replace=False):
        flipped = bytearray(content)
        flipped[place] ^= 1 << rng.integers(8)
        Path("model.pt").write_bytes(flipped)
        try:
            with warnings.catch_warnings(action="error"):
                np.testing.assert_array_equal(lspnet.load(".").predict_proba(X[:2]), wanted)
        except lspnet.UsageError as error:
            assert "model.pt" in str(error)
            n_refused += 1
    assert n_refused > 200


def test_predictions_give_the_row_of_the_users_input():
    labels, x = np.where(np.arange(40) % 5, Y.astype(str), "n/a"), X.copy()
    x[7, 0, 0] = np.nan
    trials = lspnet.Trials.from_arrays(x, labels, SFREQ, drop_nonfinite=True)[2:]
    table = run("naive_bayes", trials, estimator="hann").predictions
    assert (labels[table.row] == table.label).all()
    np.testing.assert_array_equal(x[table.row], trials.get_data()[table.trial])


def test_rows_count_through_the_files_and_the_table_keeps_the_users_columns():
    for name in ("sub-1.npz", "sub-2.npz"):
        save_trials(name, X + int(name[4]), Y, rt=np.arange(40) / 10, copy=np.arange(40))
    table = lspnet.read_trials(".", events=[1]).table
    assert table["row"].tolist() == list(range(1, 80, 2))
    np.testing.assert_allclose(table["rt"].astype(float), table["row"] % 40 / 10)
    assert table["copy_"][:2].tolist() == ["1", "3"]
