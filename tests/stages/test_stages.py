from dataclasses import fields

import mne
import numpy as np
import pytest
import scipy.linalg
import torch
from helpers import SFREQ, make_pipeline, rhythms, shipped

from lspnet import UsageError
from lspnet.cli.config import group_options
from lspnet.data.cleaning import Cleaning
from lspnet.functional.covariance import log_by_products
from lspnet.models.base import FitContext
from lspnet.pipeline.composing import compose
from lspnet.pipeline.fitting import SharedWork
from lspnet.stages.base import REGISTRY, Layout, make_stage
from lspnet.stages.features.ranking import rank_features
from lspnet.studies.config import StudyConfig
from lspnet.studies.imagery import imagery


def bound(group, name, x, **options):
    stage = make_stage(group, name=name, **options)
    names = tuple(f"ch{i}" for i in range(x.shape[1]))
    stage.setup(Layout("signal", tuple(x.shape[1:]), SFREQ, names, ("a", "b")))
    return stage


@pytest.mark.parametrize("group", ["spatial", "estimator", "features", "model"])
def test_every_stage_has_a_yaml_file_with_its_defaults(group):
    assert group_options(group) == sorted(REGISTRY[group])
    for name, cls in REGISTRY[group].items():
        assert set(shipped(group, name)) == {"name", *(field.name for field in fields(cls))}
        assert make_stage(group, **shipped(group, name)).options == cls().options


@pytest.fixture
def mixed(rng):
    y = np.arange(60) % 2
    sources = rng.standard_normal((60, 8, 200))
    sources[y == 0, :2] *= np.array([[3], [1.5]])
    sources[y == 1, 2:4] *= np.array([[2.3], [1.8]])
    return torch.from_numpy(rng.standard_normal((8, 8)) @ sources).float(), torch.from_numpy(y)


def test_csp_has_the_filters_of_mne(mixed):
    x, y = mixed
    ours = bound("spatial", "csp", x, shrinkage=0).fit(x, y).filters.numpy()
    with mne.use_log_level("error"):
        theirs = mne.decoding.CSP(4).fit(x.double().numpy(), y.numpy()).filters_[:4]
    np.testing.assert_allclose(abs(np.corrcoef(ours, theirs).diagonal(4)), 1, atol=1e-3)


@pytest.mark.parametrize("name", ["csp", "cssp"])
def test_spatial_filters_ignore_the_direction_that_a_reference_removed(mixed, name):
    x, y = mixed
    x = x - x.mean(1, keepdim=True)
    stage = bound("spatial", name, x, shrinkage=0).fit(x, y)
    torch.testing.assert_close(stage(x + 1), stage(x), atol=1e-3, rtol=0)
    power = stage(x)[:, 0].var(-1)
    assert power[y == 0].min() > power[y == 1].max()


def test_the_logarithm_for_gpus_is_the_matrix_logarithm():
    samples = torch.randn(3, 12, 6) * torch.tensor([0.1, 1, 10]).view(3, 1, 1)
    matrices = samples @ samples.mT
    expected = [scipy.linalg.logm(m + 0.3 * np.eye(12)) for m in matrices.double().numpy()]
    np.testing.assert_allclose(log_by_products(matrices, 0.3), expected, atol=5e-3)


def test_information_gain_is_a_bit_for_a_perfect_feature_and_none_for_noise(rng):
    y = np.arange(200) % 2
    noise = rng.standard_normal((200, 3))
    ranking, gains = rank_features(noise + np.outer(y, [0, 50, 1.5]), y)
    assert ranking.tolist() == [1, 2, 0]
    np.testing.assert_allclose(gains[:2], [0, 1])


def test_the_two_bursts_are_found():
    bursts = imagery(StudyConfig(name="imagery"), None)["bursts"]
    assert [burst["atom"]["rank"] <= 8 for burst in bursts] == [True, True]


@pytest.mark.parametrize(
    ("options", "removed"),
    [({"l_freq": 8}, 2), ({"h_freq": 20}, 40), ({"notch": 50}, 50), ({"resample": 64}, 50)],
)
def test_preprocessing_removes_one_tone_and_keeps_another_in_phase(options, removed):
    def tone(hertz, sfreq=SFREQ):
        return torch.sin(2 * torch.pi * hertz * torch.arange(8 * sfreq) / sfreq).view(1, 1, -1)

    stage = bound("preprocess", "standard", tone(12), **options)
    error = stage(tone(12) + tone(removed)) - tone(12, stage.output.sfreq)
    assert error.chunk(3, -1)[1].abs().max() < 0.02


def test_trainable_weights_start_at_the_optimal_ones_and_move():
    x, y = rhythms()
    model = {"name": "cnn", "epochs": 3}
    fixed, trained = (
        make_pipeline({"estimator": {"trainable": t}, "model": model}, x, y).fit(x, y).estimator
        for t in (False, True)
    )
    torch.testing.assert_close(trained.weights, fixed.trained_weights())
    assert 0 < (trained.trained_weights() / trained.weights - 1).abs().max() < 0.2


@pytest.mark.parametrize(
    ("stages", "advice"),
    [
        ({"model": "cnn", "features": "descriptors"}, "features=power"),
        ({"model": "lsp_likelihood", "estimator": "cwt"}, "mlp"),
        ({"features": "covariance"}, "estimator=none"),
        ({"estimator": {"trainable": True}, "model": "svm"}, "model=cnn"),
    ],
)
def test_a_senseless_combination_is_refused_with_those_that_work(stages, advice):
    with pytest.raises(UsageError, match=advice):
        compose(**stages)


@pytest.mark.parametrize("model", [{"name": "mlp", "epochs": 5}, {"name": "logistic"}])
def test_trials_that_exceed_the_cache_give_the_same_model(model):
    x, y = rhythms(amplitude=1)
    stages = {"estimator": "hann", "features": {"name": "power", "time_bins": 1}, "model": model}
    cached, streamed = make_pipeline(stages, x, y), make_pipeline(stages, x, y)
    source = SharedWork(streamed, x).prepared
    streamed.feature_stage.learn(*source.sample(y))
    streamed.model.fit_source(source.then(streamed.feature_stage.finish), y, FitContext())
    np.testing.assert_allclose(
        streamed.predict_proba(x), cached.fit(x, y).predict_proba(x), atol=1e-3
    )


@pytest.mark.parametrize("n_times", [40, 128, 2000])
@pytest.mark.parametrize(
    "options",
    [{"l_freq": 1}, {"h_freq": 30}, {"notch": [25, 50]}, {"l_freq": 8, "h_freq": 40, "notch": 50}],
)
def test_preprocess_and_data_options_filter_a_trial_alike(options, n_times):
    x = torch.randn(3, 1, n_times).cumsum(-1) + 40
    found = bound("preprocess", "standard", x, demean=False, **options)(x)
    expected = Cleaning(**options).filtered(x.numpy(), SFREQ)
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_a_band_edge_at_the_nyquist_frequency_is_no_error():
    x = torch.randn(3, 1, 200)
    assert bound("preprocess", "standard", x, notch=SFREQ / 2, h_freq=SFREQ / 2)(x).std() > 0.9
