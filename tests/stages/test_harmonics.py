import numpy as np
import pytest
import torch
from scipy.linalg import subspace_angles
from sklearn.feature_selection import f_classif

from lspnet.data.trials import InputSpec
from lspnet.errors import UsageError
from lspnet.functional.covariance import band_signals
from lspnet.pipeline import Pipeline

TIMES = np.arange(512) / 128


def harmonics(**options):
    stages = {"estimator": "none", "features": {"name": "harmonics", **options}}
    spec = InputSpec(tuple("ABCD"), 128, len(TIMES))
    return Pipeline(stages, spec, list("abc"), until="features").chain[-1]


def flickering(rng, y):
    phases = 2 * np.pi * (np.outer(np.array([9, 12.5, 20])[y], TIMES) + rng.random((len(y), 1)))
    waves = np.stack([np.sin(phases), np.cos(2 * phases)], 1)
    x = rng.standard_normal((len(y), 4, len(TIMES))) + 0.3 * rng.standard_normal((4, 2)) @ waves
    return torch.from_numpy(x).float()


def test_it_gives_the_canonical_correlation_with_both_sines(rng):
    stage, x = harmonics(), flickering(rng, np.arange(3))
    found = stage.prepare(x)
    for trial, row in zip(band_signals(x, stage.band_gains)[:, 0], found, strict=True):
        phases = 2 * np.pi * np.multiply.outer(stage.lines, np.outer(TIMES, [1, 2]))
        waves = np.concatenate([np.sin(phases), np.cos(phases)], 2)
        expected = [np.cos(subspace_angles(trial.T.numpy(), own)[-1]) for own in waves]
        np.testing.assert_allclose(row, expected, rtol=0.05)
    torch.testing.assert_close(stage.prepare(x * 1e-6), found)


def test_a_frequency_counts_by_its_f_statistic_less_two(rng):
    stage, y = harmonics(), np.arange(30) % 3
    x = flickering(rng, y)
    variances = stage.fit(x, torch.from_numpy(y))(x).var(0, correction=0).numpy()
    excess = (f_classif(stage.prepare(x).numpy(), y)[0] - 2).clip(0)
    np.testing.assert_allclose(variances, excess / excess.mean(), atol=1e-2)
    assert stage.lines[variances.argmax()] in (9, 12.5, 20)


def test_a_grid_without_two_frequencies_is_refused():
    with pytest.raises(UsageError, match="no two multiples"):
        harmonics(fmin=10.1, fmax=10.7)


def test_known_stimuli_give_filter_bank_cca(rng):
    freqs = [9, 12.5, 20]
    stage, x = harmonics(freqs=freqs), flickering(rng, np.arange(3))
    x -= x.mean(1, keepdim=True)  # an average reference, which leaves three dimensions
    expected = np.zeros((3, 3))
    for trial, bands in enumerate(band_signals(x, stage.bank.gains).double().numpy()):
        for m, band in enumerate(bands[:, :3] - bands[:, :3].mean(2, keepdims=True), 1):
            for k, freq in enumerate(freqs):
                phases = 2 * np.pi * np.outer(TIMES, np.arange(freq, 45.1, freq))
                waves = np.c_[np.sin(phases), np.cos(phases)]
                angle = subspace_angles(band.T, waves - waves.mean(0))[-1]
                expected[trial, k] += (m**-1.25 + 0.25) * np.cos(angle) ** 2
    np.testing.assert_allclose(stage.prepare(x), expected, rtol=1e-3)
    assert expected.argmax(1).tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("names", "freqs"),
    [(["13Hz", "17 hz", "rest"], [13, 17]), (["8.5", "13"], [8.5, 13]), (["1", "2"], None)],
)
def test_the_stack_reads_the_stimuli_from_the_names_of_the_classes(names, freqs):
    stages = {"estimator": "hann", "features": "power", "model": "stack"}
    views = Pipeline(stages, InputSpec(tuple("ABCD"), 128, 512), names).model.built
    assert (views["stimuli"].stages[0].freqs if "stimuli" in views else None) == freqs
