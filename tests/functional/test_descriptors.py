import numpy as np
import torch
from scipy import signal, stats

from lspnet import functional as F


def moments(x):
    return [
        x.mean(),
        x.var(),
        stats.skew(x),
        stats.kurtosis(x, fisher=False),
        stats.variation(x),
        abs(x - x.mean()).mean(),
        stats.median_abs_deviation(x),
    ]


def test_signal_descriptors_match_scipy(rng):
    x = 5 * rng.standard_normal(255)
    envelope, freqs = abs(signal.hilbert(x)), np.fft.rfftfreq(255, 0.01)
    magnitude = abs(np.fft.rfft(x)) / 255
    frames = [abs(np.fft.rfft(x[start : start + 64])) for start in range(0, 192, 32)]
    expected = [
        *moments(envelope),
        np.sqrt(np.mean(envelope**2)),
        np.ptp(np.quantile(envelope, [0.25, 0.75], method="weibull")),
        stats.entropy(envelope, base=2),
        (magnitude[freqs <= 8] ** 2).sum(),
        (magnitude[freqs > 8] ** 2).sum(),
        (np.diff([frame / frame.sum() for frame in frames], axis=0) ** 2).sum(1).mean(),
        np.average(freqs, weights=magnitude),
        freqs[np.searchsorted(np.cumsum(magnitude**2), 0.85 * (magnitude**2).sum())],
        stats.gmean(magnitude) / magnitude.mean(),
        stats.entropy(magnitude, base=len(freqs)),
    ]
    out = F.signal_descriptors(torch.from_numpy(x), sfreq=100, split=8, n_frame=64)
    np.testing.assert_allclose(out, expected, rtol=1e-8)


def test_image_descriptors_match_scipy(rng):
    image, freqs = 3 + 4 * rng.standard_normal((11, 31)), np.arange(2, 24, 2.0)
    cells, spectrum = abs(image).ravel(), image.mean(1)
    expected = [
        *moments(image.ravel()),
        np.diff(np.quantile(image, [0.25, 0.75], axis=1, method="weibull"), axis=0).mean(),
        stats.entropy(cells, base=2),
        spectrum[:4].sum(),
        spectrum[4:].sum(),
        ((image[:, 2:] - image[:, :-2]) ** 2).mean(1).sum(),
        (freqs @ abs(image) / abs(image).sum(0)).mean(),
        freqs[np.searchsorted(spectrum.cumsum(), 0.85 * spectrum.sum())],
        stats.gmean(cells) / cells.mean(),
        -np.log2(((cells / cells.sum()) ** 3).sum()) / 2,
    ]
    out = F.image_descriptors(torch.from_numpy(image), freqs=torch.tensor(freqs), split=8, lag=2)
    np.testing.assert_allclose(out, expected, rtol=1e-8)


def test_float32_in_volts_squared_does_not_underflow():
    image, options = torch.rand(2, 9, 20), {"freqs": torch.arange(9.0), "split": 4}
    factors = 1e-12 ** torch.tensor(list(F.IMAGE_DESCRIPTORS.values()))
    torch.testing.assert_close(
        F.image_descriptors(image * 1e-12, **options) / factors,
        F.image_descriptors(image, **options),
        rtol=1e-4,
        atol=1e-5,
    )


def test_flat_input_gives_finite_descriptors():
    assert F.signal_descriptors(torch.zeros(2, 4), sfreq=8, split=1).isfinite().all()
    assert F.image_descriptors(torch.zeros(2, 3, 1), freqs=torch.ones(3), split=1).isfinite().all()
