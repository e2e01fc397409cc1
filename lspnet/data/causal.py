"""Filters and a resampler that use past samples only, and keep their state between chunks.

Both start as if the first sample had always been there, so an offset causes no transient.
"""

from fractions import Fraction
from functools import lru_cache

import numpy as np

_ORDER = 4  # of each edge's Butterworth filter
_NOTCH_WIDTH = 2.0  # Hz
_SETTLED = 1e-4  # what may remain of the start
_LOBES, _KAISER = 10, 5.0  # as in scipy.signal.resample_poly
_BLOCK_VALUES = 2**22


def same_rate(a: float, b: float) -> bool:
    return abs(a - b) <= 1e-4 * b


def rate_ratio(sfreq: float, target: float) -> tuple[int, int]:
    """Return the factors up and down. Long recordings need them exactly, or they would drift."""
    ratio = 1 if same_rate(sfreq, target) else target / sfreq
    return Fraction(ratio).limit_denominator(20_000).as_integer_ratio()


@lru_cache(16)
def sections(
    sfreq: float, l_freq: float | None, h_freq: float | None, notches: tuple[float, ...]
) -> np.ndarray:
    """Return the second-order sections of all the filters, shape (n_sections, 6)."""
    from scipy import signal

    edges = {"highpass": l_freq, "lowpass": h_freq}
    found = [
        signal.butter(_ORDER, f, kind, fs=sfreq, output="sos") for kind, f in edges.items() if f
    ]
    found += [signal.tf2sos(*signal.iirnotch(f, f / _NOTCH_WIDTH, sfreq)) for f in notches]
    return np.concatenate([np.zeros((0, 6)), *found])


def settling_samples(sos: np.ndarray) -> int:
    """Return how long the slowest pole takes to forget."""
    radii = [abs(np.roots(section[3:])).max() for section in sos]
    return int(np.ceil(np.log(_SETTLED) / np.log(max(radii)))) if radii else 0


def delay_samples(sos: np.ndarray, frequency: float, sfreq: float) -> float:
    """Return the group delay at that frequency."""
    from scipy.signal import group_delay

    return sum(float(group_delay((s[:3], s[3:]), [frequency], fs=sfreq)[1][0]) for s in sos)


class CausalFilter:
    def __init__(self, sos: np.ndarray) -> None:
        self.sos = sos
        self.state: np.ndarray | None = None

    def push(self, x: np.ndarray) -> np.ndarray:
        from scipy.signal import sosfilt, sosfilt_zi

        if not len(self.sos) or not x.shape[-1]:
            return x
        if self.state is None:
            self.state = np.einsum("sk,...->s...k", sosfilt_zi(self.sos), x[..., 0].astype(float))
        filtered, self.state = sosfilt(self.sos, x.astype(float), zi=self.state)
        return filtered.astype(np.float32)


@lru_cache(4)
def _phases(up: int, down: int) -> np.ndarray:
    """Return a minimum-phase low-pass filter as a row of taps for each phase, oldest first."""
    from scipy.signal import firwin, minimum_phase

    longest = max(up, down)
    taps = firwin(2 * _LOBES * longest + 1, 1 / longest, window=("kaiser", _KAISER))
    n_fft = 2 ** max(16, int(np.ceil(np.log2(16 * len(taps)))))
    taps = minimum_phase(taps, n_fft=n_fft, half=False)
    phases = np.pad(taps, (0, -len(taps) % up)).reshape(-1, up).T[:, ::-1]
    return phases / phases.sum(1, keepdims=True)  # or an offset would become a tone


class CausalResampler:
    """``first`` is the place of the first sample, counted from where both grids coincide."""

    def __init__(self, sfreq: float, target: float, first: int = 0) -> None:
        (self.up, self.down), self.received = rate_ratio(sfreq, target), first
        self.past: np.ndarray | None = None

    @property
    def next_place(self) -> int:
        """Of the next sample to come out."""
        return -(-self.received * self.up // self.down)

    @property
    def settling(self) -> int:
        """How many samples come out before the start is forgotten."""
        return 0 if self.up == self.down else 2 * _LOBES * -(-self.up // self.down) + 1

    def push(self, x: np.ndarray) -> np.ndarray:
        before, first = self.received, self.next_place
        self.received += x.shape[-1]
        if self.up == self.down or not x.shape[-1]:
            return x
        phases = _phases(self.up, self.down)
        n_taps = phases.shape[1]
        past = x[..., :1].repeat(n_taps - 1, -1) if self.past is None else self.past
        x = np.concatenate([past, x], -1)
        self.past = x[..., 1 - n_taps :].copy()
        frames = np.lib.stride_tricks.sliding_window_view(x, n_taps, -1)
        newest, phase = np.divmod(np.arange(first, self.next_place) * self.down, self.up)
        out = np.empty((*x.shape[:-1], len(newest)), np.float32)
        at_once = max(1, _BLOCK_VALUES // frames[..., 0, :].size)
        for start in range(0, len(newest), at_once):
            own = slice(start, start + at_once)
            some = frames[..., newest[own] - before, :]
            out[..., own] = np.einsum("...nk,nk->...n", some, phases[phase[own]])
        return out
