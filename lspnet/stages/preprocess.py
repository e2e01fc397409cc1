"""Offset removal, reference, filters and resampling, for each trial on its own."""

from dataclasses import field, replace
from fractions import Fraction
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor, nn

from lspnet.data.cleaning import filter_taps
from lspnet.data.meaning.units import OTHER_UNITS
from lspnet.errors import UsageError, import_torchaudio
from lspnet.functional.interference import Interference
from lspnet.functional.precision import full_precision
from lspnet.options import Positive

from . import eyes
from .base import Layout, Stage


class Preprocess(Stage, name="standard"):
    group = "preprocess"

    demean: bool = True
    reference: Literal["average"] | None = None
    l_freq: Positive | None = None
    h_freq: Positive | None = None
    notch: Positive | list[Positive] | None = None
    resample: Positive | None = None
    interference: Literal["remove", "keep"] | None = None  # the pipeline decides
    repair: bool = False  # the pipeline's guard does it, ahead of all stages
    remove: list[Literal["eyes"]] = field(default_factory=list)

    @property
    def learns(self) -> bool:
        return bool(self.remove)

    @property
    def uses_labels(self) -> bool:
        return False

    def build(self, layout: Layout) -> Layout:
        n_channels, n_times = layout.shape
        if self.reference and n_channels < 2:
            raise UsageError(
                "An average reference turns a single channel into zeros. "
                "Set preprocess.reference=null, or add channels."
            )
        if layout.types:
            gains = torch.tensor([[OTHER_UNITS.get(kind, 1.0)] for kind in layout.types])
            kinds = np.array(layout.types)
            is_peer = (kinds[:, None] == kinds) & ~np.isin(kinds, list(OTHER_UNITS))
            peers = torch.from_numpy(is_peer / is_peer.sum(1, keepdims=True).clip(1)).float()
            self.gains, self.peers = (nn.Buffer(own, persistent=False) for own in (gains, peers))
        if self.remove:
            eyes.check_channels(layout.ch_names)
            self.patterns = nn.Buffer(torch.zeros(eyes.MAX_REMOVED, n_channels))
            self.cleaning = nn.Buffer(torch.eye(n_channels))
        self._check_bands(layout)
        removes = self.interference == "remove"
        self.calmed = Interference(n_times, layout.sfreq) if removes else nn.Identity()
        self.design_filters(layout)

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
        layout = replace(layout, has_offset=self.keeps_offset(layout), types=())
        return replace(layout, shape=(n_channels, n_out), sfreq=sfreq, passband=passband)

    def keeps_offset(self, layout: Layout) -> bool:
        return layout.has_baseline or not (self.demean or self.l_freq)

    @property
    def notches(self) -> list[float]:
        return np.ravel(self.notch or []).tolist()

    def _check_bands(self, layout: Layout) -> None:
        highest = self.h_freq or layout.sfreq / 2
        if self.l_freq and self.l_freq >= highest:
            raise UsageError(
                f"preprocess.l_freq={self.l_freq:g} Hz leaves no band below {highest:g} Hz "
                "(preprocess.h_freq or Nyquist). Lower it."
            )
        layout.check_frequency("preprocess.h_freq", highest)
        layout.check_frequency("preprocess.notch", max(self.notches, default=0))

    def design_filters(self, layout: Layout) -> None:
        """Take the filters of `data.l_freq`, `data.h_freq` and `data.notch`."""
        designs = filter_taps(layout.sfreq, self.l_freq, self.h_freq, self.notches)
        self.filters = nn.Sequential(*(_Filter(taps, layout.shape[1]) for taps in designs))

    def filtered(self, x: Tensor) -> Tensor:
        if not len(self.filters):
            return x
        offset = x.mean(-1, keepdim=True)  # the stop band would let a share of it through
        x = self.filters(x - offset)
        return x if self.l_freq else x + offset

    def prepare(self, x: Tensor) -> Tensor:
        return self._cleaned(x, self.demean and not self.input.has_baseline)

    def in_time(self, x: Tensor) -> Tensor:
        """Do the same for a figure, with an offset that leaves each effect at its own time."""
        if self.demean and not self.input.has_baseline:
            x = x - early_level(x, self.input.tmin, self.input.sfreq)
        return self.finish(self._cleaned(x, False))

    def learn(self, prepared: Tensor, y: Tensor) -> None:
        if self.remove:
            names, sfreq = self.input.ch_names, self.output.sfreq
            patterns, filters = eyes.find_eyes(prepared.cpu().numpy(), names, sfreq)
            self.patterns.zero_()[: len(patterns)] = torch.from_numpy(patterns).to(self.patterns)
            self.cleaning.copy_(torch.from_numpy(np.eye(len(names)) - patterns.T @ filters))

    def finish(self, prepared: Tensor) -> Tensor:
        if not self.remove:
            return prepared
        with full_precision(prepared):
            return self.cleaning @ prepared

    def findings(self) -> dict[str, Any]:
        return {"eye_components": int(self.patterns.any(1).sum())} if self.remove else {}

    def _cleaned(self, x: Tensor, demeans: bool) -> Tensor:
        if self.input.types:  # each kind of electrode has its own average, and MEG has none
            with full_precision(x):
                x = (x - self.peers @ x if self.reference else x) * self.gains
        elif self.reference:
            x = x - x.mean(1, keepdim=True)
        x = self.calmed(x)
        if demeans:
            # Taking off the first sample first makes a flat channel exactly zero.
            x = x - x.narrow(-1, 0, 1)
            x = x - x.mean(-1, keepdim=True)
        with full_precision(x):
            x = self.filtered(x)
            return self.resampler(x) if self.resampler else x


class _Filter(nn.Module):
    """A zero-phase FIR filter. It continues a trial as MNE does: turned about each end, once."""

    def __init__(self, taps: np.ndarray, n_times: int) -> None:
        super().__init__()
        self.convolve = import_torchaudio().functional.fftconvolve
        self.taps = nn.Buffer(torch.from_numpy(taps).float().view(1, 1, -1))
        self.n_turned = min(len(taps) // 2, n_times - 1)
        self.n_zeros = len(taps) // 2 - self.n_turned

    def forward(self, x: Tensor) -> Tensor:
        n = self.n_turned
        before = 2 * x.narrow(-1, 0, 1) - x.narrow(-1, 1, n).flip(-1)
        after = 2 * x.narrow(-1, -1, 1) - x.narrow(-1, -n - 1, n).flip(-1)
        padded = nn.functional.pad(torch.cat([before, x, after], -1), (self.n_zeros,) * 2)
        return self.convolve(padded, self.taps, "valid")


class _Resampler(nn.Module):
    """torchaudio's polyphase filter, on a mirrored trial so that its ends do not droop."""

    def __init__(self, ratio: Fraction, n_times: int) -> None:
        super().__init__()
        up, self.down = ratio.numerator, ratio.denominator
        design = import_torchaudio().transforms.Resample(
            self.down, up, lowpass_filter_width=16, rolloff=0.9
        )
        self.kernel = nn.Buffer(design.kernel)
        self.mirrored = mirror_index(n_times, design.width, design.width + self.down)
        self.n_out = -(-n_times * up // self.down)

    def forward(self, x: Tensor) -> Tensor:
        signals = x.index_select(-1, self.mirrored).flatten(0, 1).unsqueeze(1)
        phases = nn.functional.conv1d(signals, self.kernel, stride=self.down)
        resampled = phases.transpose(1, 2).flatten(1).narrow(1, 0, self.n_out)
        return resampled.reshape(-1, x.shape[1], self.n_out)


def early_level(x: Tensor, tmin: float, sfreq: float) -> Tensor:
    """Return each signal's mean before the event, or else that of its first few samples.

    Taking that off moves no effect to an earlier time, as the mean of the whole trial would.
    """
    n_before = round(-tmin * sfreq)
    n_early = n_before if 0 < n_before < x.shape[-1] else -(-x.shape[-1] // 32)
    return x[..., :n_early].mean(-1, keepdim=True)


def mirror_index(n_times: int, before: int, after: int) -> Tensor:
    """Reflects as often as needed: a filter may be longer than the trial."""
    index = np.pad(np.arange(n_times), (before, after), mode="reflect")
    return nn.Buffer(torch.from_numpy(index), persistent=False)
