"""A number as the target, from the models to the commands."""

import json

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import CASES, CHANNELS, SFREQ, graded, read_metrics, read_predictions, save_trials
from scipy.linalg import eigh
from second_device import DEVICE, SecondDevice
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression, PoissonRegressor
from sklearn.metrics import mean_absolute_error, r2_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import lspnet
from lspnet.data.trials import InputSpec
from lspnet.pipeline import Pipeline
from lspnet.pipeline.core import from_bytes
from lspnet.targets.number import Number

QUICK = ("data.path=a.npz", "data.target=y", "estimator=hann", "features.time_bins=1")
NEED_CLASSES = ("mdct", "templates", "csp", "cssp", "naive_bayes", "lsp_likelihood", "bank")


def regressor(stages, x):
    return Pipeline(stages, InputSpec(CHANNELS, SFREQ, x.shape[2]), [], target=Number("age"))


@pytest.mark.parametrize("case", CASES)
def test_every_stage_predicts_a_number_in_its_units_or_names_an_alternative(case):
    x, y = graded(24)
    if case != "model-stack" and any(f"'{name}'" in str(CASES[case]) for name in NEED_CLASSES):
        with pytest.raises(lspnet.UsageError, match=r"needs classes, and age is a number. Use \w+"):
            regressor(CASES[case], x)
        return
    first, second = (regressor(CASES[case], x).fit(x, own) for own in (y, 1e7 + y / 100))
    predicted = first.predict(x)
    assert predicted.shape == y.shape and predicted.std() > 0
    np.testing.assert_allclose((second.predict(x) - 1e7) * 100, predicted, atol=0.01 * y.std())
    np.testing.assert_array_equal(from_bytes(first.to_bytes()).predict(x), predicted)


@pytest.mark.parametrize(
    "options",
    [
        {"experiment": "auto"},
        {"experiment": "deep", "model": {"batch_size": 16}},
        {"estimator": "hann", "features": {"time_bins": 1}},
        {"estimator": "hann", "model": {"name": "cnn", "epochs": 25}},
        {"estimator": "hann", "features": {"time_bins": 1}, "model": "logistic"},
        {"estimator": "none", "features": "tangent", "model": {"name": "svm", "kernel": "rbf"}},
    ],
    ids=str,
)
def test_the_models_learn_a_number(options):
    x, y = graded(200)
    model = lspnet.TimeFrequencyRegressor(SFREQ, **options).fit(x[:140], y[:140])
    assert model.score(x[140:], y[140:]) > 0.6


def test_spoc_solves_the_eigenproblem_of_the_weighted_covariance():
    x, y = graded(80)
    stages = {"spatial": {"name": "spoc", "shrinkage": 0}, "estimator": "hann", "model": "svm"}
    found = regressor(stages, x).fit(x, y).stages["spatial"].filters[0].numpy()
    x = x - x.mean(2, keepdims=True)
    covariances = x @ x.mT
    values, vectors = eigh(np.tensordot(y - y.mean(), covariances, 1), covariances.sum(0))
    wanted = vectors[:, abs(values).argmax()]
    assert abs(found @ wanted) / np.linalg.norm(found) / np.linalg.norm(wanted) > 0.9999


@pytest.mark.reads_importance
def test_a_run_is_scored_reported_resumed_exported_and_used(cli, refused, tmp_path):
    x, y = graded(60)
    save_trials("a.npz", x, y, subject=np.arange(60) // 10)
    train = ("train", "data.path=a.npz", "data.target=y", "experiment=auto", "hydra.run.dir=run")
    assert "Better than chance" in cli(*train, "evaluation.folds=3")
    metrics, table = read_metrics(run := tmp_path / "run"), read_predictions(run)
    np.testing.assert_allclose(table.label, y[table.trial])
    means = [table.label[table.fold != fold].mean() for fold in table.fold]
    for scores, predicted in ((metrics, table.predicted), (metrics["chance"], means)):
        assert scores["r2"] == pytest.approx(r2_score(table.label, predicted))
        assert scores["mae"] == pytest.approx(mean_absolute_error(table.label, predicted))
        assert scores["r"] == pytest.approx(np.corrcoef(table.label, predicted)[0, 1])
    assert all(low < metrics[name] < high for name, (low, high) in metrics["intervals"].items())
    assert metrics["findings"]["views_left_out"]["templates"] == "it needs classes"
    assert max(metrics["reliance"]["channels"], key=lambda part: part["fall"])["channels"] == ["C3"]
    figures = {file.stem for file in run.glob("figures/*")}
    assert {"predicted_against_true", "scores_by_subject", "what_carries_the_answer"} <= figures
    assert "could not be drawn" not in (run / "report.html").read_text()

    for name in ("metrics.json", "folds/2.json"):
        (run / name).unlink()
    cli(*train, "evaluation.folds=3")
    pd.testing.assert_frame_equal(read_predictions(run), table)

    cli("predict", "checkpoint=run", "data.path=a.npz", "data.target=y")
    predicted = pd.read_csv("predictions.csv")
    np.testing.assert_allclose(predicted.label, y)
    assert "the value of y" in cli("export", "checkpoint=run", "output=a.pt2")
    exported = torch.export.load("a.pt2").module()(torch.from_numpy(x))[:, 0]
    np.testing.assert_allclose(exported, predicted.predicted, rtol=1e-5)
    assert "needs classes" in refused(
        "calibrate", "checkpoint=run", "data.path=a.npz", "output=b.pt"
    )
    with pytest.raises(lspnet.UsageError, match="Call predict"):
        lspnet.load(run).predict_proba(x)


def test_sweeps_and_searches_know_which_way_a_score_points(cli, refused, tmp_path):
    save_trials("a.npz", *graded(60))
    sweep = ("model=logistic", "model.C=1e-6,0.1", "evaluation.permutations=2")
    cli("train", "-m", *QUICK, *sweep, "hydra.sweep.dir=all")
    assert pd.read_csv("all/leaderboard.csv").r2.is_monotonic_decreasing
    board = lspnet.compare({"weak": "all/0", "good": "all/1"}, "mae")
    assert board.run.tolist() == ["good", "weak"]
    assert "r2, mae, r" in refused("compare", "all", "--metric", "accuracy")
    search = ("tune", *QUICK, "model=logistic", "tune.space.model.C=[1e-6,0.1]", "tune.trials=4")
    cli(*search, "tune.metric=mae", "hydra.run.dir=search")
    found = json.loads((tmp_path / "search/tune.json").read_text())
    assert found["best"]["parameters"] == {"model.C": 0.1} and found["test"]["r2"] > 0.3


def test_own_models_get_what_they_expect():
    x, y = graded(60)
    trials = lspnet.Trials.from_arrays(x, y, SFREQ, target="y")
    power = FunctionTransformer(lambda x: np.log(x.var(2)))
    own = make_pipeline(power, PoissonRegressor(alpha=0.01))  # which refuses negative z-scores
    result = lspnet.evaluate(trials, model=own, progress=False)
    np.testing.assert_allclose(result.model.predict(x), own.fit(x, y).predict(x), rtol=0.01)
    net = torch.nn.Sequential(torch.nn.Flatten(), torch.nn.LazyLinear(1), torch.nn.Flatten(0))
    options = {"estimator": "hann", "features": {"time_bins": 1}, "progress": False}
    assert lspnet.evaluate(trials, model=net, **options).metrics["r"] > 0.5
    with pytest.raises(lspnet.UsageError, match="Give a regressor"):
        lspnet.evaluate(trials, model=LogisticRegression(), **options)


def test_the_regressor_works_in_a_search_and_refuses_what_is_no_number():
    x, y = graded(60)
    model = lspnet.TimeFrequencyRegressor(SFREQ, "hann", "logistic", features={"time_bins": 1})
    grid = {"timefrequencyregressor__model__C": [1e-6, 0.1]}
    search = GridSearchCV(make_pipeline(FunctionTransformer(), model), grid, cv=2).fit(x, y)
    assert list(search.best_params_.values()) == [0.1]
    for bad, message in (
        (y.astype(str), "a number for each"),
        (y * np.nan, "NaN"),
        (0 * y, "every"),
    ):
        with pytest.raises(lspnet.UsageError, match=message):
            clone(model).fit(x, bad)
    with pytest.raises(lspnet.UsageError, match="TimeFrequencyRegressor"):
        lspnet.TimeFrequencyClassifier(SFREQ).fit(x, y)


@pytest.mark.parametrize("case", ["model-stack", "model-deep", "model-mlp", "spatial-spoc", "rbf"])
def test_a_number_is_fitted_on_a_second_device(case):
    x, y = graded(24)
    pipeline = regressor(CASES[case], x)
    with SecondDevice():
        predicted = pipeline.to(DEVICE).fit(x, y).predict(x)
    assert np.corrcoef(predicted, y)[0, 1] > 0.5


def test_features_are_written_and_learned_for_a_number(cli):
    x, y = graded(24)
    save_trials("a.npz", x, y)
    cli("transform", *QUICK, "spatial=spoc", "features=power", "output=a.csv")
    table = pd.read_csv("a.csv")
    features = lspnet.TimeFrequencyFeatures(SFREQ, "hann", {"time_bins": 1}, spatial="spoc")
    np.testing.assert_allclose(table.label, y)
    np.testing.assert_allclose(table.iloc[:, 3:], features.fit_transform(x, y), atol=1e-4)
