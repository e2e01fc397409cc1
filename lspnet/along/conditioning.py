"""Resamples and filters one unbroken run of samples, which arrives in chunks of any size."""

import numpy as np

from lspnet.data.causal import CausalFilter, CausalResampler, rate_ratio
from lspnet.data.cleaning import filter_taps
from lspnet.data.cutting.conform import resample
from lspnet.data.trials import InputSpec

_RESAMPLER_REACH = 16  # samples of the lower rate


class Causal:
    """Gives every sample as soon as it is in. ``first`` is the place of the run in its stretch."""

    def __init__(self, spec: InputSpec, native: float, first: int) -> None:
        self.resampler = CausalResampler(native, spec.sfreq, first)
        self.filter = CausalFilter(spec.cleaning.sections(spec.sfreq))
        self.first = self.resampler.next_place  # at the model's rate

    def push(self, x: np.ndarray, is_last: bool = False) -> np.ndarray:
        return self.filter.push(self.resampler.push(x))


class ZeroPhase:
    """Holds back as many samples as the filters reach, so no edge of a chunk shows."""

    def __init__(self, spec: InputSpec, native: float, first: int) -> None:
        self.spec, self.native, cleaning = spec, native, spec.cleaning
        self.up, self.down = rate_ratio(native, spec.sfreq)
        taps = filter_taps(spec.sfreq, cleaning.l_freq, cleaning.h_freq, cleaning.notches)
        reach = (sum(map(len, taps)) + _RESAMPLER_REACH) * self.down / self.up
        self.margin = int(reach) + _RESAMPLER_REACH
        self.first = self.given = -(-first * self.up // self.down)
        # The samples that are held start where both grids coincide.
        self.start, self.lead = first - first % self.down, first % self.down
        self.held: np.ndarray | None = None

    def push(self, x: np.ndarray, is_last: bool = False) -> np.ndarray:
        if self.held is None:
            self.offset = x[:, :1].copy()
            self.held = self.offset.repeat(self.lead, 1)
        self.held = np.concatenate([self.held, x], 1)
        end = self.start + self.held.shape[1] - (0 if is_last else self.margin)
        stop = -(-end * self.up // self.down)
        if stop <= self.given:
            return x[:, :0]
        origin = self.start * self.up // self.down
        resampled = resample(self.held, self.native, self.spec.sfreq, offset=self.offset)
        first = max(origin, self.first)
        filtered = self.spec.cleaning.filtered(resampled[:, first - origin :], self.spec.sfreq)
        out, self.given = filtered[:, self.given - first : stop - first], stop
        start = max(self.start, (end - self.margin) // self.down * self.down)
        self.held, self.start = self.held[:, start - self.start :], start
        return out


def needs_the_future(spec: InputSpec, native: float) -> bool:
    changes = spec.cleaning.filters or rate_ratio(native, spec.sfreq) != (1, 1)
    return changes and not spec.cleaning.causal


def conditioner(spec: InputSpec, native: float, first: int) -> Causal | ZeroPhase:
    return (ZeroPhase if needs_the_future(spec, native) else Causal)(spec, native, first)
