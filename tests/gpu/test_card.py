"""A GPU against the CPU. `make gpu` runs these; they need only lspnet's dependencies and pytest."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import (
    CASES,
    SFREQ,
    assert_float32_accuracy,
    each_transform,
    make_pipeline,
    read_metrics,
    read_predictions,
    rhythms,
    save_trials,
)

import lspnet

pytestmark = pytest.mark.cuda
X, Y = rhythms(48)
TRIALS = lspnet.Trials.from_arrays(X, Y, SFREQ)
_STEP = 12 if os.environ.get("LSPNET_TEST_DEVICE") == "cpu" else 1  # the contract tests do the rest


@pytest.fixture
def train(cli, card):
    save_trials("a.npz", X, Y)
    options = ("data.path=a.npz", "evaluation=kfold", "evaluation.folds=2", "model.epochs=15")
    return lambda *more: cli("train", *options, f"trainer.accelerator={card}", *more)


@each_transform
def test_a_transform_keeps_float32_accuracy_under_autocast_and_tf32(transform, card):
    x, before = torch.randn(4, 3, 100), torch.get_float32_matmul_precision()
    torch.set_float32_matmul_precision("medium")
    try:
        with torch.autocast(card):
            out = transform(x.to(card))
        assert torch.get_float32_matmul_precision() == "medium"
    finally:
        torch.set_float32_matmul_precision(before)
    assert_float32_accuracy(out, transform(x.double()))


@pytest.mark.parametrize("case", list(CASES)[::_STEP])
def test_a_model_from_either_device_predicts_the_same_on_the_other(case, card, tmp_path):
    for here, there in (("cpu", card), (card, "cpu")):
        trained = make_pipeline(CASES[case], X, Y).to(here).fit(X[:36], Y[:36])
        trained.save(tmp_path / "model.pt")
        found = lspnet.load(tmp_path / "model.pt", there).predict_proba(X[36:])
        np.testing.assert_allclose(found, trained.predict_proba(X[36:]), atol=2e-3)
        assert (found.argmax(1) == Y[36:]).mean() >= 0.8


def test_a_run_trains_resumes_and_scores_another_cohort(train, card):
    train("hydra.run.dir=run")
    assert read_metrics(Path("run"))["balanced_accuracy"] > 0.9
    shutil.copytree("run", "cut", ignore=shutil.ignore_patterns("m*", "2.json", "predictions.csv"))
    train("hydra.run.dir=cut")
    np.testing.assert_allclose(*(read_predictions(Path(f)).p_0 for f in ("run", "cut")), atol=1e-3)
    others = lspnet.Trials.from_arrays(*rhythms(seed=1), SFREQ, ch_names=["C3", "Cz", "C4"])
    scored = lspnet.score(lspnet.load("run", card), others, progress=False)
    assert scored.metrics["balanced_accuracy"] > 0.9 and "class_mean_images" in scored.figures


def test_a_sweep_runs_in_mixed_precision(train):
    sweep = ("-m", "model=mlp,cnn", "trainer.precision=bf16-mixed", "keep=scores")
    train(*sweep, "hydra.sweep.dir=sweep")
    assert min(read_metrics(Path("sweep", job))["roc_auc"] for job in "01") > 0.9


@pytest.mark.parametrize("kind", ["time", "generalisation", "time_frequency"])
def test_decode_agrees_with_the_cpu(kind, card):
    scores = [lspnet.decode(TRIALS, kind, device=on, progress=False).scores for on in ("cpu", card)]
    np.testing.assert_allclose(*scores, atol=0.02)


@pytest.mark.parametrize("estimator", ["hermite", "cwt"])
def test_tfr_agrees_with_the_cpu(estimator, card):
    first, second = (
        lspnet.tfr(TRIALS, estimator, [10, 19, 30], itc=True, device=on, progress=False)
        for on in ("cpu", card)
    )
    np.testing.assert_allclose(first.power, second.power, rtol=0.01)
    np.testing.assert_allclose(first.itc**2, second.itc**2, atol=1e-3)
