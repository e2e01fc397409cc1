"""Simulated spellers: SSVEP or c-VEP responses in coloured noise, with drawn settings."""

import numpy as np
from scipy import signal


def draw_speller(
    seed: int,
    kind: str,
    n_classes: int = 20,
    n_each: int = 5,
    n_channels: int = 8,
    sfreq: float = 250.0,
    seconds: float = 1.0,
    size: float = 0.3,
) -> tuple[np.ndarray, np.ndarray]:
    """Return trials and their classes. ``size`` is the response's amplitude beside the noise's."""
    rng, n_times = np.random.default_rng(seed), round(seconds * sfreq)
    times, y = np.arange(2 * n_times) / sfreq, np.tile(np.arange(n_classes), n_each)
    if kind == "ssvep":
        freqs = rng.uniform(6, 25) + rng.uniform(4, 8) * np.arange(n_classes) / n_classes
        angles = 2 * np.pi * (freqs[:, None] * times + rng.random((n_classes, 1)))
        harmonics = [h for h in (1, 2, 3, 4) if h * freqs[-1] < sfreq / 2]
        sources = [sum(np.sin(h * angles + rng.uniform(0, 6)) / h for h in harmonics) for _ in "ab"]
    else:
        rate = rng.choice([30, 60, 120])
        codes = rng.integers(2, size=(n_classes, int(rate * times[-1]) + 1))[
            :, (rate * times).astype(int)
        ]
        lags = times[: round(0.3 * sfreq)] - rng.uniform(0.05, 0.15)
        kernels = [
            np.cos(2 * np.pi * rng.uniform(8, 25) * lags + phase) * np.exp(-((lags / 0.025) ** 2))
            for phase in (0, 1)
        ]
        sources = [signal.lfilter(kernel, 1, codes - 0.5) for kernel in kernels]
    waves = np.stack([source / np.std(source) for source in sources], 1)
    starts = n_times // 2 + np.rint(rng.normal(0, 0.002 * sfreq, len(y))).astype(int)
    responses = np.stack([waves[k, :, i : i + n_times] for k, i in zip(y, starts, strict=True)])
    patterns = rng.standard_normal((n_channels, 2)) * [1, 0.4]

    n_sources, bins = 3 * n_channels, np.fft.rfftfreq(4 * n_times, 1 / sfreq)
    shapes = (bins + 0.5) ** -rng.uniform(0.4, 1, (n_sources, 1))
    shapes += rng.exponential(0.3, (n_sources, 1)) * np.exp(-((bins - 10) ** 2))
    shapes[0] += 2 * (abs(bins - 50) < 0.3)
    white = np.fft.rfft(rng.standard_normal((len(y), n_sources, 4 * n_times)))
    noise = (
        rng.standard_normal((n_channels, n_sources)) @ np.fft.irfft(white * shapes)[..., :n_times]
    )
    noise *= rng.lognormal(0, 0.25, (len(y), 1, 1)) / noise.std()
    x = noise + size * rng.lognormal(0, 0.2, (len(y), 1, 1)) * (patterns @ responses)
    return x.astype(np.float32), y
