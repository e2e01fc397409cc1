import mne
import numpy as np
import pytest
from helpers import CHANNELS, SFREQ, read_metrics, rhythms
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline

import lspnet
from lspnet import TimeFrequencyClassifier, TimeFrequencyFeatures
from lspnet.cli.config import group_options

X, Y = rhythms()


@pytest.fixture
def epochs():
    info = mne.create_info([*CHANNELS, "STI"], SFREQ, ["eeg"] * 3 + ["stim"])
    events = np.c_[np.arange(len(Y)), 0 * Y, Y + 1]
    samples = np.concatenate([X, 0 * X[:, :1]], 1)
    return mne.EpochsArray(samples, info, events, -0.25, {"a": 1, "b": 2}, verbose="error")


def test_a_clone_fits_alike_and_keeps_the_labels(tmp_path):
    labels = np.array(["rest", "move"])[Y]
    classifier = TimeFrequencyClassifier(SFREQ, model={"name": "mlp", "epochs": 10}).fit(X, labels)
    assert (classifier.predict(X) == labels).all()
    classifier.save(tmp_path / "model.pt")
    for other in (clone(classifier).fit(X, labels), lspnet.load(tmp_path / "model.pt")):
        np.testing.assert_array_equal(other.predict_proba(X), classifier.predict_proba(X))


def test_grid_search_reaches_a_stages_options():
    grid = {"estimator": ["hann", "cwt"], "estimator__fmin": [38, 5]}
    search = GridSearchCV(TimeFrequencyClassifier(SFREQ, model="naive_bayes"), grid, cv=3).fit(X, Y)
    assert search.best_params_["estimator__fmin"] == 5 and search.best_score_ > 0.9


def test_features_feed_a_pipeline_on_epochs(epochs):
    features = TimeFrequencyFeatures(estimator="cwd", features="descriptors")
    assert (
        cross_val_score(make_pipeline(features, LogisticRegression()), epochs, Y, cv=3).mean() > 0.9
    )
    table = features.set_output(transform="pandas").fit_transform(epochs)
    assert table.shape == (36, 48) and table.columns[0] == "C3: TiTF1 mean"


def test_epochs_are_matched_by_name_and_rate(epochs):
    classifier = TimeFrequencyClassifier(estimator="hann", model="logistic").fit(epochs)
    other = epochs.copy().reorder_channels(["C4", "C3", "Cz"]).resample(256, verbose="error")
    assert (classifier.predict(other) == Y + 1).all()


@pytest.mark.parametrize("estimator", sorted(set(group_options("estimator")) - {"none"}))
def test_images_convert_to_mne(epochs, estimator):
    tfr = TimeFrequencyFeatures(estimator=estimator).fit(epochs, Y).to_tfr(epochs)
    assert isinstance(tfr, mne.time_frequency.EpochsTFR) and tfr.times[0] == -0.25
    spectrum = tfr["b"].average().get_data("Cz")[0].mean(-1)
    assert abs(tfr.freqs[spectrum.argmax()] - 19) <= 3


@pytest.fixture
def moabb(tmp_path, monkeypatch):
    for name in ("HOME", "MNE_DATA", "_MNE_FAKE_HOME_DIR", "MOABB_RESULTS"):
        monkeypatch.setenv(name, str(tmp_path))
    return pytest.importorskip("moabb")


@pytest.mark.filterwarnings("ignore")
def test_it_runs_inside_a_moabb_evaluation(moabb, tmp_path):
    from moabb.datasets.fake import FakeDataset
    from moabb.evaluations import WithinSessionEvaluation
    from moabb.paradigms import LeftRightImagery

    dataset = FakeDataset(["left_hand", "right_hand"], n_sessions=1, n_runs=1, n_subjects=2)
    evaluation = WithinSessionEvaluation(
        paradigm=LeftRightImagery(), datasets=[dataset], hdf5_path=str(tmp_path), return_epochs=True
    )
    results = evaluation.process(
        {"lspnet": TimeFrequencyClassifier(estimator="hann", model="naive_bayes")}
    )
    assert len(results) == 2 and results.score.between(0.1, 0.9).all()


@pytest.mark.filterwarnings("ignore")
def test_a_moabb_data_set_trains(moabb, cli, tmp_path):
    data = ("data=moabb", "data.dataset=FakeDataset", "data.subjects=[1,2]")
    cli(
        "train",
        *data,
        "estimator=none",
        "model=naive_bayes",
        "evaluation=cross_subject",
        "hydra.run.dir=run",
    )
    assert [row["subject"] for row in read_metrics(tmp_path / "run")["subjects"]] == ["1", "2"]
