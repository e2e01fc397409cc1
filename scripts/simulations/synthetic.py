"""Simulated long recordings, with seizures or with stages of sleep."""

import numpy as np
from scipy.signal import lfilter

RHYTHMS = {"W": 10.0, "N1": 6.0, "N2": 13.0, "N3": 1.5, "REM": 22.0}  # Hz


def background(rng: np.random.Generator, n_channels: int, n_times: int) -> np.ndarray:
    """Return noise of about 20 µV that falls with frequency."""
    return lfilter([6.0], [1, -0.95], rng.standard_normal((n_channels, n_times)))


def with_seizures(
    seed: int, seconds: int = 1200, sfreq: int = 64, n_channels: int = 2, n_seizures: int = 2
) -> tuple[np.ndarray, list[tuple[float, float]]]:
    """Return samples in µV, and each seizure's onset and duration. Brief bursts mimic them."""
    rng = np.random.default_rng(seed)
    x = background(rng, n_channels, seconds * sfreq) * rng.uniform(0.8, 1.25)

    def add_discharges(onset: float, duration: float) -> None:
        times = np.arange(round(duration * sfreq)) / sfreq
        cycles = rng.uniform(3, 5) * times * (1 - times / duration / 8)
        wave = 40 * np.exp(2 * np.cos(2 * np.pi * cycles) - 1.5)
        x[:, round(onset * sfreq) :][:, : len(times)] += wave - wave.mean()

    onsets = (
        (np.arange(n_seizures) + rng.uniform(0.2, 0.6, n_seizures)) * seconds / (n_seizures or 1)
    )
    seizures = [(round(onset, 1), round(rng.uniform(20, 50), 1)) for onset in onsets.tolist()]
    for onset, duration in seizures:
        add_discharges(onset, duration)
    for onset in rng.uniform(0, seconds - 3, seconds // 150):
        add_discharges(onset, rng.uniform(0.5, 2))
    return x, seizures


def night(seed: int, n_epochs: int = 120, sfreq: int = 64) -> tuple[np.ndarray, list[str]]:
    """Return one channel in µV, and the stage of each 30 s."""
    rng = np.random.default_rng(seed)
    cycle = np.tile(["W", "N1", "N2", "N3", "N2", "REM"], n_epochs)
    stages = cycle.repeat(rng.integers(4, 14, len(cycle)))[:n_epochs].tolist()
    freqs = np.repeat([RHYTHMS[stage] for stage in stages], 30 * sfreq)
    wave = 10 * np.sin(2 * np.pi * freqs.cumsum() / sfreq)
    return background(rng, 1, len(freqs)) + wave, stages
