"""A weak band beside a strong component: every path must be as exact as a float32 FFT."""

import numpy as np
import pytest
import torch
from scipy import fft, signal

from lspnet import functional
from lspnet.functional import compiled
from lspnet.functional._framing import fft_bins


@pytest.fixture(params=["torch", "portable", "avx2", "avx512"])
def path(request, monkeypatch):
    if request.param not in compiled.kernel_paths():
        pytest.skip(f"the {request.param} kernel is not built, or not for this processor")
    monkeypatch.setenv("LSPNET_KERNEL", request.param)
    return request.param


def raw_eeg(rng, n_signals=16, n_times=600):
    """Coloured noise, and components that are steady or not and up to 100 dB stronger."""
    spectrum = fft.rfft(rng.standard_normal((n_signals, n_times)))
    x = fft.irfft(spectrum / np.arange(1, spectrum.shape[1] + 1) ** rng.uniform(0, 1), n_times)
    x, t = x / x.std(), np.arange(n_times)
    for _ in range(rng.integers(1, 3)):
        rate, centre = rng.choice([0, 0.001, rng.uniform(0, 0.5)]), rng.uniform(0, n_times)
        wave = np.cos(2 * np.pi * (rate + rng.choice([0, 0, 1e-5]) * t) * t)
        envelopes = [1, 1, t > centre, t / n_times, np.exp(-(((t - centre) / 100) ** 2))]
        x += 10 ** rng.uniform(2, 5) * wave * envelopes[rng.integers(5)]
    return (x * rng.choice([1e-6, 15])).astype(np.float32)


def frames_of(x, n_window, hop):
    padded = np.pad(x, [(0, 0), (n_window // 2, n_window)])
    return np.lib.stride_tricks.sliding_window_view(padded, n_window, 1)[:, : x.shape[1] : hop]


def by_fft(x, tapers, weights, n_fft, bins, hop):
    """In the precision of x."""
    spectra = fft.fft(frames_of(x, tapers.shape[1], hop)[:, :, None] * tapers, n_fft)[..., bins]
    return np.einsum("k,ntkf->nft", weights, abs(spectra) ** 2)


def error_by_frequency(found, exact):
    return np.median(abs(np.asarray(found) - exact) / (abs(exact) + 1e-300), (0, 2))


def assert_as_exact(found, plain, exact):
    allowed = np.maximum(10 * error_by_frequency(plain, exact), 1e-5)
    assert (error_by_frequency(found, exact) <= allowed).all()


@pytest.mark.parametrize("seed", range(24))
def test_the_multitaper_is_as_exact_as_an_fft_at_each_frequency(path, seed):
    rng = np.random.default_rng(seed)
    x, n_fft, hop = (
        raw_eeg(rng),
        int(rng.choice([128, 160, 173, 250, 256])),
        int(rng.choice([5, 16])),
    )
    n_window, n_tapers = n_fft - int(rng.choice([0, 1, 60])), [1, 4, 8, 24][seed % 4]
    design = functional.dpss_tapers if seed % 3 else functional.wosa_tapers
    tapers, weights = (part.float() for part in design(n_window, n_tapers))
    bins = np.arange(n_fft // 2 + 1) if seed % 2 else np.arange(4, 41)
    given, cycles = (tapers.numpy(), weights.numpy(), n_fft, bins, hop), torch.tensor(bins / n_fft)
    plain, exact, signals = by_fft(x, *given), by_fft(x.astype(float), *given), torch.tensor(x)
    images = [
        functional.multitaper_spectrogram(signals, tapers, weights, sfreq=1, freqs=cycles, hop=hop)
    ]
    for grid in [] if path == "torch" else [None, fft_bins(cycles, 1, n_window)]:
        for algorithm in (compiled.multitaper_direct, compiled.multitaper_by_lags):
            found = algorithm(signals[:, None], tapers[None], weights[None], cycles, grid, hop)
            images.append(found[:, 0])
    for found in images:
        assert found.min() >= 0
        assert_as_exact(found, plain, exact)


@pytest.mark.parametrize("n_tapers", [1, 32])
def test_a_power_of_zero_is_not_negative(path, n_tapers):
    x, tapers = torch.full((16, 500), 4200.1), torch.ones(n_tapers, 50)
    grid = {"sfreq": 50, "freqs": torch.arange(1.0, 25)}
    image = functional.multitaper_spectrogram(x, tapers, torch.ones(n_tapers), **grid)
    assert image.min() >= 0 and image[..., 25:-25].max() < 1e-10 * image.max()


@pytest.mark.parametrize("n_tapers", [1, 8, 32])
def test_a_signal_does_not_feel_its_batch(path, n_tapers, rng):
    design, grid = functional.dpss_tapers(128, n_tapers), {"freqs": torch.arange(4.0, 41), "hop": 4}
    quiet = torch.randn(33, 600)
    loud = torch.cat([quiet[:1], torch.tensor(raw_eeg(rng, 32))])
    alone, among_quiet, among_loud = (
        functional.multitaper_spectrogram(x, *design, sfreq=256, **grid)[:1].numpy()
        for x in (quiet[:1], quiet, loud)
    )
    np.testing.assert_array_equal(among_quiet, among_loud)
    assert error_by_frequency(alone, among_loud).max() < 2e-6


@pytest.mark.parametrize("seed", range(6))
def test_cohens_class_is_exact_to_the_rounding_of_its_result(path, seed):
    kernel = [np.ones((64, 1)), functional.smoothed_kernel(127, 31).numpy()][seed % 2]
    x, (n_lags, n_smooth) = raw_eeg(np.random.default_rng(seed)), kernel.shape
    z = frames_of(signal.hilbert(x.astype(float)) / 2, 2 * n_lags - 1, 1)
    products = (z * z[..., ::-1].conj()).transpose(0, 2, 1).reshape(-1, x.shape[1])
    lags, cycles = np.arange(1 - n_lags, n_lags), np.arange(2, 60) / 128
    spans = frames_of(products, n_smooth, 20).reshape(len(x), len(lags), -1, n_smooth)
    smoothed = np.einsum("nmtu,mu->nmt", spans, kernel[abs(lags)])
    exact = 2 * (np.exp(-4j * np.pi * np.outer(cycles, lags)) @ smoothed).real
    found = functional.cohen_distribution(
        torch.tensor(x), torch.tensor(kernel), sfreq=1, freqs=torch.tensor(cycles), hop=20
    )
    assert found.dtype == torch.float32 and error_by_frequency(found, exact).max() < 1e-5


@pytest.mark.parametrize("seed", range(8))
def test_the_scalogram_is_as_exact_as_its_sum_in_float32(path, seed):
    from mne.time_frequency import morlet

    x, freqs = raw_eeg(np.random.default_rng(seed)), np.arange(6.0, 60, 3)
    wavelets = morlet(128, freqs, 5, zero_mean=True)

    def by_sum(dtype):
        terms = [frames_of(x, len(w), 4) * w.astype(dtype) for w in wavelets]
        return np.stack([abs(term.sum(-1)) ** 2 for term in terms], 1) / (2 * 128)

    found = functional.morlet_scalogram(torch.tensor(x), sfreq=128, freqs=freqs, n_cycles=5, hop=4)
    assert_as_exact(found, by_sum(np.complex64), by_sum(np.complex128))
