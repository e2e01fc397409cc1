import numpy as np
import pytest
import torch
from scipy.signal import hilbert
from torch.utils._python_dispatch import TorchDispatchMode

from lspnet import functional as F


def direct_sum(z, kernel, sfreq, freqs, hop):
    n_lags, n_smooth = kernel.shape
    out = np.zeros((len(freqs), -(-len(z) // hop)), complex)
    for frame, lag, u in np.ndindex(out.shape[1], 2 * n_lags - 1, n_smooth):
        m, t = lag - n_lags + 1, frame * hop + u - n_smooth // 2
        if abs(m) <= t < len(z) - abs(m):
            wave = np.exp(-4j * np.pi * freqs * m / sfreq)
            out[:, frame] += kernel[abs(m), u] * z[t + m] * z[t - m].conj() * wave
    return 2 * out.real / sfreq


@pytest.mark.parametrize("n_times", [1, 2, 7, 64])
def test_analytic_signal_matches_scipy(n_times, rng):
    x = rng.standard_normal((3, n_times))
    np.testing.assert_allclose(F.analytic_signal(torch.from_numpy(x)), hilbert(x), atol=1e-12)


@pytest.mark.parametrize(
    "freqs", [np.array([0.3, 7.7, 20]), np.arange(128) / 4, np.arange(127) * 32 / 127]
)
@pytest.mark.parametrize(
    ("n_times", "shape", "hop"),
    [(1, (1, 1), 1), (3, (4, 3), 1), (65, (33, 1), 1), (70, (30, 4), 3), (50, (64, 1), 7)],
)
def test_any_kernel_matches_a_direct_sum(n_times, shape, hop, freqs, rng):
    x, kernel = rng.standard_normal(n_times), rng.standard_normal(shape)
    expected = direct_sum(hilbert(x) / 2, kernel, 64, freqs, hop)
    for dtype, tolerance in ((torch.float64, 1e-10), (torch.float32, 1e-4)):
        out = F.cohen_distribution(
            torch.tensor(x, dtype=dtype),
            torch.tensor(kernel),
            sfreq=64,
            freqs=torch.tensor(freqs),
            hop=hop,
        )
        assert abs(out.numpy() - expected).max() < tolerance * abs(expected).max()


@pytest.mark.parametrize(
    "kernel", [torch.ones(32, 1), F.smoothed_kernel(31), F.choi_williams_kernel(31, 21)]
)
def test_time_marginal_is_the_instantaneous_power(kernel):
    z = F.analytic_signal(torch.randn(64, dtype=torch.float64))
    out = F.cohen_distribution(z, kernel, sfreq=100, freqs=torch.arange(64) * 50 / 64)
    torch.testing.assert_close(out.sum(0) * 50 / 64, z.abs() ** 2)


def test_frequency_marginal_is_the_energy_spectrum():
    times = torch.arange(128, dtype=torch.float64) / 128
    z = torch.exp(-((times - 0.5) ** 2) * 100 + 2j * torch.pi * 30 * times)
    out = F.wigner_ville(z, sfreq=128, freqs=torch.arange(64.0))
    spectrum = (torch.fft.fft(z)[:64] / 128).abs() ** 2
    torch.testing.assert_close(out.sum(1) / 128, spectrum)


@pytest.mark.parametrize(
    "kernel", [torch.ones(128, 1), F.smoothed_kernel(63, 9), F.choi_williams_kernel(63, 31)]
)
def test_ridge_follows_a_linear_chirp(kernel):
    times, freqs = torch.arange(256) / 128, torch.arange(0, 64, 0.25)
    x = torch.cos(2 * torch.pi * (10 * times + 7.5 * times**2))
    ridge = freqs[F.cohen_distribution(x, kernel, sfreq=128, freqs=freqs).argmax(0)]
    assert (ridge - (10 + 15 * times))[32:-32].abs().max() <= 0.5


def test_choi_williams_damps_cross_terms():
    times = torch.arange(256) / 128
    x = torch.cos(2 * torch.pi * 10 * times) + torch.cos(2 * torch.pi * 30 * times)
    between = [
        F.cohen_distribution(x, kernel, sfreq=128, freqs=torch.tensor([20.0])).abs().mean()
        for kernel in (F.smoothed_kernel(63), F.choi_williams_kernel(63, 63))
    ]
    assert between[1] < 0.1 * between[0]


@pytest.mark.parametrize("kernel", [torch.ones(4, 1), F.choi_williams_kernel(5, 3)])
def test_gradients_match_finite_differences(kernel):
    x = torch.randn(2, 11, dtype=torch.float64, requires_grad=True)
    freqs = torch.tensor([1.0, 2.5])
    assert torch.autograd.gradcheck(
        lambda x: F.cohen_distribution(x, kernel, sfreq=10, freqs=freqs, hop=2), x
    )


def test_a_long_signal_needs_no_square_array():
    class Largest(TorchDispatchMode):
        n_bytes = 0

        def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
            out = operation(*args, **(kwargs or {}))
            if isinstance(out, torch.Tensor):
                self.n_bytes = max(self.n_bytes, out.untyped_storage().nbytes())
            return out

    x = torch.cos(2 * torch.pi * 10 * torch.arange(60_000) / 250)
    with Largest() as largest:
        out = F.wigner_ville(x, sfreq=250, freqs=torch.arange(1, 21.0), hop=100)
    assert largest.n_bytes < 2**25
    assert (out[:, 5:-5].argmax(0) == 9).all()
