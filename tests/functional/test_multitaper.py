import numpy as np
import pytest
import torch
from scipy import signal

from lspnet import functional as F
from lspnet.functional import _framing, multitaper


def direct_sum(x, tapers, weights, sfreq, freqs, hop):
    n_window = tapers.shape[1]
    padded = np.pad(x, [(0, 0)] * (x.ndim - 1) + [(n_window // 2, n_window)])
    waves = np.exp(-2j * np.pi * np.outer(freqs, np.arange(n_window)) / sfreq)
    columns = []
    for start in range(0, x.shape[-1], hop):
        sums = np.einsum("...n,kn,fn->...kf", padded[..., start : start + n_window], tapers, waves)
        columns.append(np.einsum("k,...kf->...f", weights, abs(sums) ** 2) / sfreq)
    return np.stack(columns, -1)


def error_against_direct_sum(x, tapers, weights, freqs, hop, dtype):
    expected = direct_sum(x, tapers, weights, 128.0, freqs, hop)
    tapers, weights, freqs = map(torch.from_numpy, (tapers, weights, freqs))
    out = F.multitaper_spectrogram(
        torch.from_numpy(x).to(dtype), tapers, weights, sfreq=128.0, freqs=freqs, hop=hop
    )
    assert out.shape == expected.shape and out.dtype == dtype.to_real()
    return abs(out.numpy() - expected).max() / abs(expected).max()


@pytest.mark.parametrize("seed", range(60))
def test_matches_a_direct_sum(seed):
    rng = np.random.default_rng(seed)
    n_times, n_window = rng.choice([1, 2, 3, 17, 64, 129]), rng.choice([1, 2, 5, 32, 47])
    dtype = [torch.float32, torch.float64, torch.complex64, torch.complex128][seed % 4]
    x = rng.standard_normal((2, 3, n_times))
    x = x + 1j * rng.standard_normal(x.shape) if dtype.is_complex else x
    n_tapers = rng.choice([1, 3, 20])
    freqs = [rng.uniform(-64, 64, 7), np.arange(0, 65, 2.0), np.arange(-64, 64.0)][seed % 3]
    tapers, weights = rng.standard_normal((n_tapers, n_window)), rng.standard_normal(n_tapers)
    error = error_against_direct_sum(x, tapers, weights, freqs, int(rng.choice([1, 3, 200])), dtype)
    assert error < (1e-4 if dtype.to_real() == torch.float32 else 1e-10)


@pytest.mark.parametrize(
    ("algorithm", "n_tapers", "n_window", "freqs"),
    [
        ("_by_product", 1, 90, np.arange(4, 12.0)),
        ("_by_product", 16, 45, np.arange(4, 40.0)),
        ("_by_fft", 1, 128, np.arange(0, 64.5, 1)),
    ],
)
def test_each_algorithm_is_exact_across_blocks(
    algorithm, n_tapers, n_window, freqs, rng, monkeypatch
):
    for other in {"_by_product", "_by_fft"} - {algorithm}:
        monkeypatch.delattr(multitaper, other)
    monkeypatch.setenv("LSPNET_KERNEL", "torch")
    monkeypatch.setattr(_framing, "_CPU_BLOCK_BYTES", 1)
    x, tapers = rng.standard_normal((4, 301)), rng.standard_normal((n_tapers, n_window))
    weights = rng.standard_normal(n_tapers)
    assert error_against_direct_sum(x, tapers, weights, freqs, 2, torch.float32) < 1e-5


def test_gradients_match_finite_differences():
    inputs = [torch.randn(s, dtype=torch.float64, requires_grad=True) for s in [(2, 9), (2, 5), 2]]
    freqs = torch.tensor([1.0, 2.5])
    assert torch.autograd.gradcheck(
        lambda *given: F.multitaper_spectrogram(*given, sfreq=10, freqs=freqs, hop=2), inputs
    )


def test_float32_gradients_match_float64():
    inputs = [torch.randn(s, requires_grad=True) for s in [(8, 200), (16, 40), 16]]
    gradients = []
    for dtype in (torch.float32, torch.float64):
        given = [tensor.to(dtype) for tensor in inputs]
        out = F.multitaper_spectrogram(*given, sfreq=100, freqs=torch.arange(1, 30.0), hop=2)
        gradients.append(torch.autograd.grad(out.square().sum(), inputs))
    for single, double in zip(*gradients, strict=True):
        assert (single - double).abs().max() < 1e-4 * double.abs().max()


@pytest.mark.parametrize("design", [F.hann_tapers(64), F.wosa_tapers(64, 4), F.dpss_tapers(64, 3)])
def test_white_noise_has_the_density_of_its_variance(design):
    x = 3 * torch.randn(64, 1024)
    out = F.multitaper_spectrogram(x, *design, sfreq=100, freqs=torch.arange(5, 45.0), hop=16)
    assert out[..., 4:-4].mean() == pytest.approx(9 / 100, rel=0.03)


def test_hann_matches_scipy(rng):
    x, (tapers, weights) = rng.standard_normal(256), F.hann_tapers(32)
    freqs, _, expected = signal.spectrogram(
        x, 64, tapers[0].numpy(), noverlap=16, detrend=False, return_onesided=False
    )
    out = F.multitaper_spectrogram(
        torch.from_numpy(x), tapers, weights, sfreq=64, freqs=torch.from_numpy(freqs), hop=16
    )
    np.testing.assert_allclose(out[:, 1:], expected, rtol=1e-8)


def test_no_trials_give_no_images():
    out = F.multitaper_spectrogram(
        torch.zeros(0, 2, 9), *F.hann_tapers(4), sfreq=8, freqs=torch.ones(3)
    )
    assert out.shape == (0, 2, 3, 9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"hop": 0}, "hop"),
        ({"sfreq": 0}, "sfreq"),
        ({"weights": torch.ones(2)}, "weights"),
        ({"freqs": torch.ones(2, 2)}, "freqs"),
        ({"x": torch.ones(8, dtype=torch.int16)}, "dtype"),
    ],
)
def test_bad_arguments_are_named(change, message):
    good = {"x": torch.ones(8), "tapers": torch.ones(1, 4), "weights": torch.ones(1)}
    with pytest.raises(ValueError, match=message):
        F.multitaper_spectrogram(**{**good, "sfreq": 8, "freqs": torch.ones(1), **change})


@pytest.mark.parametrize("seed", range(30))
def test_many_tapers_are_exact_at_the_ends_of_a_signal(seed):
    rng = np.random.default_rng(seed)
    n_times, n_window, hop = (
        rng.choice([1, 9, 40, 101]),
        rng.choice([2, 17, 64]),
        rng.integers(1, 9),
    )
    x = rng.standard_normal((3000 // n_times, n_times))
    tapers, weights, freqs = (
        rng.standard_normal((24, n_window)),
        rng.random(24),
        rng.uniform(0, 64, 5),
    )
    assert error_against_direct_sum(x, tapers, weights, freqs, int(hop), torch.float32) < 1e-4
