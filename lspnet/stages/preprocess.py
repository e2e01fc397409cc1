"""Offset removal, reference, filters and resampling, for each trial on its own."""

from dataclasses import replace
from fractions import Fraction
from typing import Literal

import numpy as np
import torch
from torch import Tensor, nn

from lspnet.errors import UsageError, import_torchaudio
from lspnet.functional.precision import full_precision
from lspnet.options import Positive

from .base import Layout, Stage

_HAMMING_TRANSITION = 3.3  # a Hamming filter's transition band in hertz, times its seconds


class Preprocess(Stage, name="standard"):
    group = "preprocess"

    demean: bool = True
    reference: Literal["average"] | None = None
    l_freq: Positive | None = None
    h_freq: Positive | None = None
    notch: Positive | list[Positive] | None = None
    resample: Positive | None = None

    def build(self, layout: Layout) -> Layout:
        n_channels, n_times = layout.shape
        if self.reference and n_channels < 2:
            raise UsageError(
                "An average reference turns a single channel into zeros. "
                "Set preprocess.reference=null, or add channels."
            )
        taps = self._design_filter(layout)
        self.filters = len(taps) > 1
        if self.filters:
            self.convolve = import_torchaudio().functional.fftconvolve
            self.taps = nn.Buffer(torch.from_numpy(taps).float().view(1, 1, -1))
            self.mirrored = _mirror_index(n_times, len(taps) // 2, len(taps) // 2)

        ratio = Fraction((self.resample or layout.sfreq) / layout.sfreq).limit_denominator(512)
        if ratio * n_times < 4:
            raise UsageError(
                f"The trials have {int(ratio * n_times)} samples, and at least 4 are needed. "
                "Raise data.tmax or preprocess.resample."
            )
        self.resampler = None if ratio == 1 else _Resampler(ratio, n_times)
        n_out = self.resampler.n_out if self.resampler else n_times
        sfreq, (low, high) = layout.sfreq * float(ratio), layout.passband
        passband = (max(low, self.l_freq or 0), min(high, self.h_freq or np.inf))
        return replace(layout, shape=(n_channels, n_out), sfreq=sfreq, passband=passband)

    def _design_filter(self, layout: Layout) -> np.ndarray:
        """One zero-phase FIR filter for everything; the named frequencies edge its pass band."""
        notches = self.notch if isinstance(self.notch, list) else [self.notch] * bool(self.notch)
        if not (self.l_freq or self.h_freq or notches):
            return np.ones(1)
        from scipy.signal import firwin

        nyquist = layout.sfreq / 2
        if self.l_freq and self.l_freq >= (self.h_freq or nyquist):
            raise UsageError(
                f"preprocess.l_freq={self.l_freq:g} Hz leaves no band below "
                f"{self.h_freq or nyquist:g} Hz (preprocess.h_freq or Nyquist). Lower it."
            )
        designs: list[tuple[list[float], float, bool]] = []
        if self.l_freq:
            width = min(max(self.l_freq / 4, 2), self.l_freq)
            designs.append(([self.l_freq - width / 2], width, False))
        if self.h_freq:
            layout.check_frequency("preprocess.h_freq", self.h_freq)
            width = max(self.h_freq / 4, 2)
            designs.append(([self.h_freq + width / 2], width, True))
        for notch in filter(None, notches):
            layout.check_frequency("preprocess.notch", notch)
            designs.append(([max(notch - 2, notch / 2), notch + 2], 2, True))
        taps = np.ones(1)
        for edges, width, pass_zero in designs:
            if edges := [edge for edge in edges if edge < nyquist]:
                length = round(_HAMMING_TRANSITION * layout.sfreq / width) | 1
                taps = np.convolve(taps, firwin(length, edges, pass_zero=pass_zero, fs=2 * nyquist))
        return taps

    def prepare(self, x: Tensor) -> Tensor:
        if self.reference:
            x = x - x.mean(1, keepdim=True)
        if self.demean and not self.input.has_baseline:
            # Taking off the first sample first makes a flat channel exactly zero.
            x = x - x.narrow(-1, 0, 1)
            x = x - x.mean(-1, keepdim=True)
        with full_precision(x):
            if self.filters:
                x = self.convolve(x.index_select(-1, self.mirrored), self.taps, "valid")
            return self.resampler(x) if self.resampler else x


class _Resampler(nn.Module):
    """torchaudio's polyphase filter, on a mirrored trial so that its ends do not droop."""

    def __init__(self, ratio: Fraction, n_times: int) -> None:
        super().__init__()
        up, self.down = ratio.numerator, ratio.denominator
        design = import_torchaudio().transforms.Resample(
            self.down, up, lowpass_filter_width=16, rolloff=0.9
        )
        self.kernel = nn.Buffer(design.kernel)
        self.mirrored = _mirror_index(n_times, design.width, design.width + self.down)
        self.n_out = -(-n_times * up // self.down)

    def forward(self, x: Tensor) -> Tensor:
        signals = x.index_select(-1, self.mirrored).flatten(0, 1).unsqueeze(1)
        phases = nn.functional.conv1d(signals, self.kernel, stride=self.down)
        resampled = phases.transpose(1, 2).flatten(1).narrow(1, 0, self.n_out)
        return resampled.reshape(-1, x.shape[1], self.n_out)


def _mirror_index(n_times: int, before: int, after: int) -> Tensor:
    """Reflects as often as needed: a filter may be longer than the trial."""
    index = np.pad(np.arange(n_times), (before, after), mode="reflect")
    return nn.Buffer(torch.from_numpy(index), persistent=False)
