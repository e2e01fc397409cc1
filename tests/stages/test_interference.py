import numpy as np
import pytest
import torch

import lspnet
from lspnet.data.looks import strong_mains
from lspnet.data.trials import InputSpec
from lspnet.functional.interference import Interference
from lspnet.pipeline import Pipeline
from lspnet.stages.base import REGISTRY


def flicker(rng, n_trials, sfreq, seconds=2.0):
    """Two stimuli on 1/f noise. Each trial starts with its stimulus."""
    y, t = np.arange(n_trials) % 2, np.arange(round(seconds * sfreq)) / sfreq
    spectrum = np.fft.rfft(rng.standard_normal((n_trials, 4, len(t))))
    x = np.fft.irfft(spectrum / np.sqrt(1 + np.arange(spectrum.shape[2])), len(t))
    waves = np.sin(2 * np.pi * np.array([10, 19])[y, None, None] * t)
    return x / x.std() + 0.6 * np.linspace(0, 1, 4)[:, None] * waves, y


def interference(rng, shape, sfreq, mains, size=300):
    t, each = np.arange(shape[2]) / sfreq, (*shape[:2], 1)
    phases = 2 * np.pi * (mains + rng.normal(0, 0.03, (shape[0], 1, 1))) * t
    hum = rng.uniform(0.3, 1, each) * np.sin(phases + rng.uniform(0, 7, each))
    return size * (hum + rng.standard_normal(each) * t + rng.standard_normal(each))


@pytest.mark.parametrize(
    ("sfreq", "seconds", "mains"), [(250, 2, 50), (128, 4, 60), (512, 0.5, 60), (200, 30, 50)]
)
def test_the_signal_comes_back_and_a_clean_trial_is_untouched(rng, sfreq, seconds, mains):
    x = torch.from_numpy(flicker(rng, 8, sfreq, seconds)[0]).float()
    remove = Interference(x.shape[2], sfreq)
    assert torch.equal(remove(x), x)
    found = remove(x + torch.from_numpy(interference(rng, x.shape, sfreq, mains)).float())
    assert np.corrcoef(found.diff().ravel(), x.diff().ravel())[0, 1] > 0.85


_READERS = [
    *(("none", name) for name, own in REGISTRY["features"].items() if "signal" in own.accepts),
    *((name, "power") for name in REGISTRY["estimator"] if name != "none"),
]


@pytest.mark.slow
@pytest.mark.parametrize(("estimator", "features"), _READERS)
def test_it_costs_no_estimator_and_no_feature_set_its_score(rng, estimator, features):
    x, y = flicker(rng, 120, 128)
    stages = {"estimator": estimator, "features": features, "model": "logistic"}
    scores = []
    for own in (x, x + interference(rng, x.shape, 128, 50)):
        pipeline = Pipeline(stages, InputSpec(tuple("ABCD"), 128, 256), ["a", "b"])
        pipeline.fit(own[:60].astype(np.float32), y[:60])
        scores.append(np.mean(pipeline.predict_proba(own[60:]).argmax(1) == y[60:]))
    assert scores[1] >= scores[0] - 0.1


def test_images_show_the_mains_and_a_model_can_keep_it(rng):
    x, y = flicker(rng, 20, 250)
    x += 300 * np.sin(2 * np.pi * 50 * np.arange(500) / 250)
    trials = lspnet.Trials.from_arrays(x, y, sfreq=250)
    found = lspnet.tfr(trials, freqs=[30, 50], progress=False)
    assert found.power[..., 1, :].mean() > 1000
    stages = {"preprocess": {"interference": "keep"}, "model": "logistic"}
    first = Pipeline(stages, trials.spec, ["a", "b"]).chain[0]
    assert first(torch.from_numpy(x).float()).std() > 200


@pytest.mark.parametrize("mains", [50, 60])
def test_strong_mains_is_named(rng, mains):
    x, _ = flicker(rng, 20, 250)
    assert strong_mains(x, 250) is None
    found = strong_mains(x + 50 * np.sin(2 * np.pi * mains * np.arange(500) / 250), 250)
    assert found == (mains, pytest.approx(50 / 2**0.5, rel=0.3))
