"""Mains and drift so strong that the ends of a trial would spread them over every frequency."""

import math

import numpy as np
import torch
from torch import Tensor, nn

from .precision import full_precision

MAINS = (50.0, 60.0)  # Hz
_WANDER = 0.2  # Hz, by which the mains may be off
_HARMONICS = 3
_SAMPLES_PER_WAVE = 6  # with fewer, the waves would fit any signal
# Ratios of power to the rest of a trial, above which each is taken out. No brain comes near them.
_HUM, _DRIFT = 4.0, 25.0


def _polynomials(n_times: int, degree: int) -> np.ndarray:
    return np.polynomial.legendre.legvander(np.linspace(-1, 1, n_times), degree)


def _hum_waves(mains: float, n_times: int, sfreq: float) -> np.ndarray | None:
    """Return (n_times, n_waves): sines whose amplitude and phase may change slowly."""
    envelopes = _polynomials(n_times, min(16, 2 + math.ceil(math.pi * _WANDER * n_times / sfreq)))
    n_lines = min(_HARMONICS, n_times // (2 * envelopes.shape[1] * _SAMPLES_PER_WAVE))
    lines = [k * mains for k in range(1, n_lines + 1) if k * mains < sfreq / 2 - 1]
    phases = [2 * np.pi * line * np.arange(n_times)[:, None] / sfreq for line in lines]
    waves = [wave(phase) * envelopes for phase in phases for wave in (np.cos, np.sin)]
    return np.hstack(waves) if waves else None


def _constant(values: np.ndarray) -> Tensor:
    return nn.Buffer(torch.from_numpy(np.ascontiguousarray(values)).float(), persistent=False)


def _outweighs(parts: Tensor, whole: Tensor, ratio: float) -> Tensor:
    """Decide for all channels at once, so that their mixtures keep their meaning."""
    return parts.square().sum((1, 2), keepdim=True) * (1 + 1 / ratio) > whole


class _Hum(nn.Module):
    """It is fitted to the steps between samples, where neither offset nor drift can hide it."""

    def __init__(self, waves: np.ndarray) -> None:
        super().__init__()
        axes, sizes, turn = np.linalg.svd(np.diff(waves, axis=0), full_matrices=False)
        kept = sizes > 1e-4 * sizes[0]
        self.axes = _constant(axes[:, kept])
        self.waves = _constant((waves @ turn[kept].T / sizes[kept]).T)

    def forward(self, steps: Tensor, whole: Tensor) -> Tensor:
        parts = steps @ self.axes
        return (parts * _outweighs(parts, whole, _HUM)) @ self.waves


class Interference(nn.Module):
    """Takes them out of the trials that they swamp, and leaves any other trial exactly as it is."""

    def __init__(self, n_times: int, sfreq: float) -> None:
        super().__init__()
        found = (_hum_waves(mains, n_times, sfreq) for mains in MAINS)
        self.hums = nn.ModuleList(_Hum(waves) for waves in found if waves is not None)
        degree = min(3, 1 + int(n_times / sfreq / 1.5))
        self.trends = _constant(np.linalg.qr(_polynomials(n_times, degree))[0])
        self.sees_drift = n_times >= 8 * _SAMPLES_PER_WAVE

    def forward(self, x: Tensor) -> Tensor:
        with full_precision(x):
            steps = x[..., 1:] - x[..., :-1]
            whole = steps.square().sum((1, 2), keepdim=True)
            for hum in self.hums:
                x = x - hum(steps, whole)
            if not self.sees_drift:
                return x
            centred = x - x.mean(-1, keepdim=True)
            parts = centred @ self.trends
            swamps = _outweighs(parts, centred.square().sum((1, 2), keepdim=True), _DRIFT)
            return torch.where(swamps, centred - parts @ self.trends.T, x)
