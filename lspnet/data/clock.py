"""Where each sample lies in real time, and where the recording breaks."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

_JITTER_SECONDS = 2  # wireless devices deliver bursts, and catch up within this time
_FOLLOWED_SECONDS = 0.5
_SURE_GAP_STEPS = 32
_USUAL_RATES = (
    *(64, 100, 125, 128, 160, 200, 220, 240, 250, 256, 300, 400),
    *(500, 512, 600, 1000, 1024, 1200, 2000, 2048, 2400, 4096, 5000),
)


@dataclass(frozen=True)
class Clock:
    """Unbroken stretches: their first samples, the times of those, and the seconds a sample."""

    firsts: np.ndarray
    times: np.ndarray
    step: float
    n_samples: int
    # Where packets were lost, the place of each sample on its stretch's even grid.
    places: np.ndarray | None = None

    def sample_at(self, time: float, next_if_absent: bool = False) -> float:
        """NaN where nothing was recorded at that time, or else the place where that gap lies."""
        stops = np.r_[self.firsts[1:], self.n_samples]
        samples = self.firsts + (time - self.times) / self.step
        inside = (samples >= self.firsts - 0.5) & (samples < stops - 0.5)
        if self.places is not None:
            inside = (samples >= self.places[self.firsts] - 0.5) & (
                samples < self.places[stops - 1] + 0.5
            )
            if inside.any():
                k = inside.argmax()
                own = self.places[self.firsts[k] : stops[k]]
                return float(self.firsts[k] + np.searchsorted(own, samples[k] - 0.5))
        if inside.any():
            return float(samples[inside.argmax()])
        before = np.flatnonzero(self.times <= time)
        if not len(before) or before[-1] == len(stops) - 1:  # past an end, not in a gap
            return float(samples[-1 if len(before) else 0])
        return float(stops[before[-1]]) if next_if_absent else np.nan

    def elapsed(self, samples: np.ndarray) -> np.ndarray:
        """Seconds since the first sample."""
        stretch = np.searchsorted(self.firsts, samples + 0.5, "right") - 1
        return self.times[stretch] - self.times[0] + (samples - self.firsts[stretch]) * self.step


def clock_from_stamps(stamps: np.ndarray) -> Clock | None:
    """From a stamp for each sample, which may be rounded, late or NaN. None if they do not rise."""
    rows = np.flatnonzero(np.isfinite(stamps))
    if len(rows) < 2:
        return None
    times = stamps[rows] - stamps[rows[0]]
    step, is_even = _typical_step(rows, times)
    if not step > 0:
        return None
    cuts = _jumps(times - rows * step, step, is_even)
    parts = list(zip(np.split(rows, cuts), np.split(times, cuts), strict=True))
    if spread := sum(((r - r.mean()) ** 2).sum() for r, _ in parts):
        step = sum((r - r.mean()) @ (t - t.mean()) for r, t in parts) / spread
    firsts = np.r_[0, rows[cuts]]
    starts = [t.mean() - (r.mean() - f) * step for (r, t), f in zip(parts, firsts, strict=True)]
    if not step > 0:
        return None
    clock = Clock(firsts, stamps[rows[0]] + np.array(starts), step, len(stamps))
    return clock if is_even else replace(clock, places=_places(clock, rows, stamps))


def _places(clock: Clock, rows: np.ndarray, stamps: np.ndarray) -> np.ndarray | None:
    """Follow the stamps by a running median, if they leave the line by more than they jitter."""
    from scipy.ndimage import median_filter

    lags = (stamps[rows] - clock.times[0] - clock.elapsed(rows)) / clock.step
    width = 2 * int(np.clip(_FOLLOWED_SECONDS / clock.step / 2, 8, 1024)) + 1
    places, strays = [], False
    for first, stop in pairwise([*clock.firsts, clock.n_samples]):
        own = slice(*np.searchsorted(rows, [first, stop]))
        smooth = median_filter(lags[own], width, mode="mirror")
        jitter = np.quantile(abs(lags[own] - smooth), 0.9)
        strays |= abs(smooth).max() > 1 + 1.5 * jitter
        samples = np.arange(first, stop)
        places.append(np.maximum.accumulate(samples + np.interp(samples, rows[own], smooth)))
    return np.concatenate(places) if strays else None


def _typical_step(rows: np.ndarray, times: np.ndarray) -> tuple[float, bool]:
    """Also whether the stamps are even, apart from rounding and from gaps."""
    steps = np.diff(times) / np.diff(rows)
    median = np.median(steps)
    regular = abs(steps - median) < 0.6 * median
    if regular.mean() > 0.9 and np.mean(~regular & (steps < _SURE_GAP_STEPS * median)) < 0.003:
        return float(steps[regular].mean()), True
    lag = max(1, min(len(rows) // 4, 1000))  # over many samples, the bursts even out
    return float(np.median((times[lag:] - times[:-lag]) / (rows[lag:] - rows[:-lag]))), False


def _jumps(delays: np.ndarray, step: float, is_even: bool) -> np.ndarray:
    """Where the delay of the stamps changes by more than they jitter, and stays changed."""
    jitter, width, changes = 0.0, 8, np.diff(delays)
    if not is_even:
        width = int(np.clip(_JITTER_SECONDS / step, 16, 4096))
        windows = np.array_split(delays, max(4, len(delays) // width))
        jitter = float(np.median([np.ptp(window) for window in windows if len(window)]))
    tolerance = 1.5 * max(step, jitter)
    candidates = np.flatnonzero(abs(changes) > tolerance) + 1
    lasts = [
        abs(delays[i : i + width].min() - delays[max(0, i - width) : i].min()) > tolerance
        for i in candidates
    ]
    return candidates[np.array(lasts, bool)]


def nominal_rate(rate: float) -> float | None:
    """Clocks drift and stamps are rounded, so a rate next to a usual one is that one."""
    usual = min(_USUAL_RATES, key=lambda candidate: abs(candidate - rate))
    return float(usual) if abs(usual - rate) < 0.005 * usual else None
