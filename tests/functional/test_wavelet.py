import numpy as np
import pytest
import torch
from mne.time_frequency import morlet, tfr_array_morlet

from lspnet.functional import morlet_scalogram

FREQS = np.array([4, 5.5, 30, 9, 17, 40])


@pytest.mark.parametrize(("n_cycles", "hop"), [(7.0, 1), (2.0, 4), (list(FREQS / 2), 3)])
def test_matches_mne(n_cycles, hop, rng):
    x = rng.standard_normal((2, 3, 481))
    expected = (
        tfr_array_morlet(x, 160, FREQS, n_cycles, zero_mean=True, decim=hop, output="power") / 320
    )
    for dtype, tolerance in ((torch.float64, 1e-10), (torch.float32, 1e-4)):
        out = morlet_scalogram(
            torch.tensor(x, dtype=dtype),
            sfreq=160,
            freqs=torch.tensor(FREQS),
            n_cycles=n_cycles,
            hop=hop,
        )
        assert abs(out.numpy() - expected).max() < tolerance * expected.max()


@pytest.mark.parametrize("n_times", [1, 2, 31])
def test_short_complex_signals_match_a_direct_convolution(n_times, rng):
    z = rng.standard_normal(n_times) + 1j * rng.standard_normal(n_times)
    wavelets = morlet(160, FREQS, 7.0, zero_mean=True)
    expected = [abs(np.convolve(z, w)[len(w) // 2 :][:n_times]) ** 2 / 320 for w in wavelets]
    out = morlet_scalogram(torch.from_numpy(z), sfreq=160, freqs=list(FREQS))
    np.testing.assert_allclose(out, expected, rtol=1e-8)


def test_gradients_match_finite_differences():
    x = torch.randn(2, 20, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda x: morlet_scalogram(x, sfreq=20, freqs=[2, 8], hop=3), x)


def test_zero_hertz_is_refused():
    with pytest.raises(ValueError, match="above 0 Hz"):
        morlet_scalogram(torch.ones(9), sfreq=20, freqs=[0, 1])
