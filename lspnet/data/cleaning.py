"""What researchers do before they classify: filters, a baseline, and rejection by amplitude."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, fields
from itertools import pairwise
from typing import Any

import numpy as np

from lspnet.errors import UsageError

from .causal import CausalFilter, CausalResampler, delay_samples, sections, settling_samples

_ALPHA = 10.0  # Hz, at which a delay is stated
_NOTCH_TRANSITION = 0.5  # Hz on each side, as in mne.filter.notch_filter


@dataclass(frozen=True)
class Cleaning:
    """The `data.*` options that a saved model keeps and repeats."""

    l_freq: float | None = None
    h_freq: float | None = None
    notch: float | list[float] | None = None
    baseline: list[float] | None = None
    reject: float | None = None
    causal: bool = False

    @classmethod
    def of(cls, config: Any) -> "Cleaning":
        return cls(**{option.name: getattr(config, option.name) for option in fields(cls)})

    @property
    def filters(self) -> bool:
        return bool(self.l_freq or self.h_freq or self.notch)

    def filtered(self, samples: np.ndarray, sfreq: float, breaks: Sequence[int] = ()) -> np.ndarray:
        """Filter each unbroken stretch of finite samples by itself."""
        if not self.filters:
            return samples
        self._check(sfreq)
        out = np.array(samples, np.float32)
        for start, stop in finite_stretches(out, breaks):
            if self.causal:
                out[..., start:stop] = CausalFilter(self.sections(sfreq)).push(out[..., start:stop])
            elif stop - start > 1:
                out[..., start:stop] = self._filter(out[..., start:stop].astype(float), sfreq)
        return out

    @property
    def notches(self) -> tuple[float, ...]:
        return tuple(np.ravel(self.notch or []).tolist())

    def sections(self, sfreq: float) -> np.ndarray:
        """Return the causal filters."""
        self._check(sfreq)
        return sections(sfreq, self.l_freq, self.h_freq, self.notches)

    def settling(self, native: float, sfreq: float) -> int:
        """Return how many samples a restart of the causal filters and resampler spoils."""
        if not self.causal:
            return 0
        return settling_samples(self.sections(sfreq)) + CausalResampler(native, sfreq).settling

    def delays(self, sfreq: float) -> dict[str, float]:
        """Return the causal filters' delay within their band, and how long they settle."""
        middle = float(np.sqrt((self.l_freq or 1) * (self.h_freq or sfreq / 2)))
        inside = (self.l_freq or 0) < _ALPHA < (self.h_freq or sfreq / 2)
        frequency, sos = _ALPHA if inside else middle, self.sections(sfreq)
        return {
            "frequency": frequency,
            "delay": delay_samples(sos, frequency, sfreq) / sfreq,
            "settling": settling_samples(sos) / sfreq,
        }

    def _check(self, sfreq: float) -> None:
        for option in ("l_freq", "h_freq", "notch"):
            if (highest := np.max(getattr(self, option) or 0)) >= sfreq / 2:
                raise UsageError(
                    f"data.{option}={highest:g} Hz is not below the Nyquist frequency, "
                    f"{sfreq / 2:g} Hz. Lower it."
                )

    def _filter(self, x: np.ndarray, sfreq: float) -> np.ndarray:
        """MNE's zero-phase FIR filters."""
        import mne

        # The stop band lets a share of an offset through, and headsets have huge ones.
        offset = x.mean(-1, keepdims=True)
        x = x - offset
        with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
            for notch in self.notches:
                x = mne.filter.notch_filter(x, sfreq, notch)
            if self.l_freq or self.h_freq:
                x = mne.filter.filter_data(x, sfreq, self.l_freq, self.h_freq)
        return x if self.l_freq else x + offset

    def baseline_samples(self, tmin: float, sfreq: float) -> tuple[int, int]:
        """Its start and stop, counted from the sample at ``tmin``."""
        start, stop = (
            round(edge * sfreq) - round(tmin * sfreq) for edge in self.baseline or (tmin,) * 2
        )
        return start, max(stop, start + bool(self.baseline))

    def of_trials(self, x: np.ndarray, tmin: float, sfreq: float, where: str) -> np.ndarray:
        """For trials that came ready cut, from ``tmin`` on."""
        x = self.filtered(x, sfreq)
        if not self.baseline:
            return x
        start, stop = self.baseline_samples(tmin, sfreq)
        if start < 0 or stop > x.shape[-1]:
            raise UsageError(
                f"{where} runs from {tmin:g} to {tmin + x.shape[-1] / sfreq:g} s, and so lacks the "
                f"baseline, {self.baseline[0]:g} to {self.baseline[1]:g} s. Give trials that hold "
                "it, or train with another data.baseline."
            )
        return x - x[..., start:stop].mean(-1, keepdims=True)

    def rejects(self, x: np.ndarray) -> np.ndarray:
        return peak_to_peak(x) > (self.reject or np.inf)


def finite_stretches(x: np.ndarray, breaks: Sequence[int] = ()) -> list[tuple[int, int]]:
    # Ready-cut trials with NaN are refused or dropped whole, so there it may spread.
    finite: Any = np.isfinite(x).all(0) if x.ndim == 2 else np.ones(x.shape[-1], bool)
    edges = {0, *breaks, *(np.flatnonzero(np.diff(finite)) + 1), len(finite)}
    return [(start, stop) for start, stop in pairwise(sorted(edges)) if finite[start]]


def peak_to_peak(x: np.ndarray) -> np.ndarray:
    """Of each trial's widest channel."""
    return np.ptp(x, axis=2).max(1)


def filter_taps(
    sfreq: float, l_freq: float | None, h_freq: float | None, notches: Sequence[float]
) -> list[np.ndarray]:
    """Return the taps of the filters that `Cleaning` applies, in its order.

    A band that reaches the Nyquist frequency has no upper edge.
    """
    if not (l_freq or h_freq or notches):
        return []
    from mne.filter import create_filter

    nyquist, designs = sfreq / 2, list[dict[str, Any]]()
    for notch in notches:
        reach = notch / 400 + _NOTCH_TRANSITION
        above = notch + reach if notch + reach < nyquist else None
        widths = dict.fromkeys(("l_trans_bandwidth", "h_trans_bandwidth"), _NOTCH_TRANSITION)
        designs.append({"l_freq": above, "h_freq": max(notch - reach, notch / 2), **widths})
    h_freq = h_freq if h_freq and h_freq < nyquist else None
    designs += [{"l_freq": l_freq, "h_freq": h_freq}] if l_freq or h_freq else []
    return [create_filter(None, sfreq, **design, verbose="error") for design in designs]
