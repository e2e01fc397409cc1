"""How a recording looks as a whole: its level, the slope of its spectrum, and its mains."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lspnet.errors import listing

LEAST_TRIALS = 10  # fewer do not show the whole
_SAMPLED, _MAX_GROUPS = 24, 60
_SPLIT = 13.0  # Hz
_MAINS = (50.0, 60.0)  # Hz. Not taken from functional/, since inspect runs without torch.
# By which ratio of power it must differ from every training recording and class.
_GAIN, _SLOPE, _HUM = 3.0, 6.0, 10.0


def looks_of(x: np.ndarray, sfreq: float) -> np.ndarray:
    """Return three logarithms, each the median over the trials and channels."""
    x = np.asarray(x, float)
    x = (x - x.mean(2, keepdims=True)) * np.hanning(x.shape[2])
    power, freqs = abs(np.fft.rfft(x)) ** 2, np.fft.rfftfreq(x.shape[2], 1 / sfreq)
    is_mains = abs(freqs[:, None] - _MAINS).min(1) <= max(1, 2 * sfreq / x.shape[2])
    is_slow = (freqs < min(_SPLIT, sfreq / 4)) & ~is_mains
    slow, fast, mains = (power @ own for own in (is_slow, ~is_slow & ~is_mains, is_mains))
    if not (has_signal := (slow > 0) & (fast > 0)).any():
        return np.full(3, np.nan)
    slow, fast, mains = slow[has_signal], fast[has_signal], mains[has_signal]
    return np.log(np.median([slow + fast, fast / slow, mains / (slow + fast) + 0.01], 1))


def strong_mains(x: Any, sfreq: float) -> tuple[float, float] | None:
    """Return the mains and its typical amplitude over the rest, if it is the greater."""
    some = x[np.unique(np.linspace(0, len(x) - 1, 2 * _SAMPLED).astype(int))]
    if not (ratio := np.exp(looks_of(some, sfreq)[2] / 2)) > 1:
        return None
    waves = np.exp(2j * np.pi * np.outer(np.arange(x.shape[2]) / sfreq, _MAINS))
    return _MAINS[abs(np.diff(some) @ waves[1:]).mean((0, 1)).argmax()], float(ratio)


def usual_looks(
    x: Any, rows: np.ndarray, groupings: Sequence[np.ndarray], sfreq: float
) -> np.ndarray:
    """Return those of each group of these rows: of each recording, and of each class."""

    def some(items: np.ndarray, n: int) -> np.ndarray:
        return items[np.unique(np.linspace(0, len(items) - 1, n).astype(int))]

    groups = [rows[ids == own] for ids in groupings for own in some(np.unique(ids), _MAX_GROUPS)]
    found = np.array([looks_of(x[some(own, _SAMPLED)], sfreq) for own in groups])
    return found[np.isfinite(found).all(1)]


def unlike(usual: np.ndarray, x: np.ndarray, sfreq: float) -> str | None:
    """Say how these trials differ from all the training data, if they do."""
    if len(x) < LEAST_TRIALS or not len(usual):
        return None
    gaps = looks_of(x[:: max(1, len(x) // (2 * _SAMPLED))], sfreq) - usual
    level, slope = np.exp(gaps[abs(gaps[:, :2]).argmin(0), [0, 1]])
    hum, ways = np.exp(gaps[:, 2].min()), []
    if max(level, 1 / level) > _GAIN:
        ways.append(f"their amplitude is {level**0.5:.2g} times the nearest")
    if max(slope, 1 / slope) > _SLOPE:
        ways.append(f"they have {slope:.2g} times the share of fast activity")
    if hum > _HUM:
        ways.append(f"they have {hum:.2g} times the mains hum")
    if not ways:
        return None
    return (
        f"These trials are unlike the training data: {listing(ways)}. Check the gain, the filters "
        "and the electrodes, because the predictions may mean little."
    )
