import numpy as np
import pytest
import torch
from scipy.special import eval_hermite, factorial

import lspnet
from lspnet.functional.whitening import forecast
from lspnet.lsp.hermite import geometric_weights, hermite_functions, smoothing
from lspnet.nn import HermiteSpectrogram


def coloured(density, n_trials, seconds, sfreq, seed=0, n_channels=2):
    """Stationary noise with that two-sided density."""
    n, rng = round(seconds * sfreq), np.random.default_rng(seed)
    white = np.fft.rfft(rng.standard_normal((n_trials, n_channels, 8 * n)))
    return np.fft.irfft(white * np.sqrt(density(np.fft.rfftfreq(8 * n, 1 / sfreq)) * sfreq))[
        ..., :n
    ]


def steep(freqs):
    return np.hypot(freqs, 0.3) ** -2 + 1e-5


def band_passed(freqs):
    return steep(freqs) / (1 + (freqs / 30) ** 24) / (1 + (8 / (freqs + 1e-9)) ** 24)


def with_tapers(scale, count, n_times, freqs=(20.0,), sfreq=100.0, hop=0.1):
    """A layer whose whitening only takes off the mean."""
    layer = HermiteSpectrogram(sfreq, 1, n_times, freqs, hop=hop)
    chosen = {"scales": layer.scales * 0 + scale, "counts": layer.counts * 0 + count}
    layer.load_state_dict(layer.state_dict() | chosen)
    return layer


def test_the_functions_are_those_of_the_textbook():
    points, k = np.linspace(-7, 7, 141), np.arange(16)[:, None]
    norms = np.sqrt(2.0**k * factorial(k) * np.sqrt(np.pi))
    expected = eval_hermite(k, points) * np.exp(-(points**2) / 2) / norms
    np.testing.assert_allclose(hermite_functions(points, 16), expected, atol=1e-10)


@pytest.mark.parametrize(
    ("scale", "count", "n_times", "is_projected"),
    [(0.25, 12, 200, True), (0.1, 5, 150, True), (0.05, 1, 200, False), (0.06, 7, 4000, False)],
)
def test_both_algorithms_give_the_direct_sum(scale, count, n_times, is_projected, rng):
    layer, x = with_tapers(scale, count, n_times, [20.0, 23.7]), rng.standard_normal(n_times)
    assert bool(layer.bank.n_groups) == is_projected
    times, weights = np.arange(n_times) / 100, geometric_weights(np.array([count]))[0]
    tapers = hermite_functions((times - times[::10, None]) / scale, 16)
    waves = np.exp(-2j * np.pi * np.outer(times, layer.freqs))
    energies = (tapers**2).sum(2, keepdims=True) - abs(tapers @ waves) ** 2 / n_times
    expected = weights @ abs((tapers * (x - x.mean())) @ waves) ** 2 / (weights @ energies) / 100
    for batch in (torch.tensor(x).view(1, 1, -1), torch.tensor(x).float().repeat(16, 1, 1)):
        np.testing.assert_allclose(layer(batch)[0, 0].T, expected, rtol=1e-4, atol=1e-6)


def test_the_smoothing_is_that_of_mehlers_formula():
    """The infinite sum is a Gaussian in time and frequency. The weights under 0.02 are left out."""
    freqs, times = np.arange(10, 30, 0.25), np.arange(400) / 100
    layer = with_tapers(0.15, 2, 400, freqs, hop=0.01)
    impulse, sine = torch.eye(400)[200], torch.sin(2 * np.pi * 20 * torch.tensor(times)).float()
    images = layer(torch.stack([impulse, sine]).unsqueeze(1))[:, 0].numpy()
    found = [
        np.cov(v, aweights=w, ddof=0) ** 0.5
        for v, w in ((times, images[0, 40]), (freqs, images[1, :, 200]))
    ]
    np.testing.assert_allclose(
        found, np.ravel(smoothing(np.array([0.15]), np.array([2.0]))), rtol=0.01
    )
    np.testing.assert_allclose(found, [0.15, 1 / (2 * np.pi * 0.15)], rtol=0.04)


def test_the_forecast_follows_the_recursion(rng):
    taps, past = np.array([1, -1.2, 0.7, -0.1]), rng.standard_normal(3)
    series, impulse = list(past), [0, 0, 1.0]
    for values in (series, impulse):
        for _ in range(20):
            values.append(-taps[:0:-1] @ values[-3:])
    found = forecast(*(torch.tensor(np.array([v])) for v in (past, taps, impulse[2:22])))
    np.testing.assert_allclose(found[0], series[3:], atol=1e-12)


@pytest.mark.parametrize(
    ("density", "seconds", "freqs", "mains", "decibels"),
    [
        (steep, 4, [0.5, 1, 2], 0, 1.5),
        (steep, 2, [4, 10, 40, 80, 150], 0, 0.8),
        (steep, 2, [4, 10, 30, 80], 50, 0.7),
        (steep, 0.25, [10, 30, 150], 0, 1.0),
        (band_passed, 2, [9, 12, 28, 35], 0, 0.7),
        (np.ones_like, 0.5, [0, 1, 10, 200], 0, 1.0),
    ],
)
def test_it_reads_the_density_up_to_the_edges(density, seconds, freqs, mains, decibels):
    x, times = coloured(density, 200, seconds, 400), np.arange(round(400 * seconds)) / 400
    x += mains * x.std() * np.sin(2 * np.pi * 50 * times + np.arange(200)[:, None, None])
    layer = HermiteSpectrogram.from_trials(x[:40], 400, freqs=freqs, hop=seconds / 8)
    power = layer(torch.from_numpy(x[40:]).float()).numpy()
    assert power.min() >= 0
    errors = 10 * np.log10(power.mean((0, 1)) / density(np.array(freqs, float))[:, None])
    assert abs(errors).max() < decibels


def test_the_tapers_are_short_where_the_power_changes_quickly(rng):
    x, times = coloured(steep, 80, 3, 128), np.arange(384) / 128
    bursts = np.exp(-(((times - rng.uniform(0, 3, (80, 2, 1))) / 0.08) ** 2))
    x += 3 * bursts * np.sin(2 * np.pi * 30 * times)
    seconds = HermiteSpectrogram.from_trials(x, 128, freqs=[15, 30]).smoothing[0]
    assert seconds[1] < 0.15 and seconds[0] > 2 * seconds[1]


def test_a_channel_that_was_flat_in_training_still_shows_a_signal():
    x = coloured(np.ones_like, 100, 2, 128)
    layer = HermiteSpectrogram.from_trials(x[:3] * [[1], [0]], 128, freqs=[10, 20])
    assert not layer(torch.full((1, 2, 256), 7.0)).any()
    np.testing.assert_allclose(layer(torch.from_numpy(x))[:, 1].mean(), 1, rtol=0.1)


def test_the_layer_loads_has_a_gradient_and_refuses_another_shape():
    x = coloured(steep, 20, 1, 64)
    layer, empty = HermiteSpectrogram.from_trials(x, 64), HermiteSpectrogram(64, 2, 64)
    empty.load_state_dict(layer.state_dict())
    trials = torch.from_numpy(x[:1]).requires_grad_()
    torch.testing.assert_close(empty(trials), layer(trials))
    assert torch.autograd.gradcheck(lambda v: layer(v)[..., ::9, ::9], trials, fast_mode=True)
    with pytest.raises(lspnet.UsageError, match="2 channels and 64 samples"):
        layer(trials[..., :50])
