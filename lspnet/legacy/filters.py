"""`preprocess.*` in models and runs of older formats."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from lspnet.errors import import_torchaudio
from lspnet.stages.base import Layout
from lspnet.stages.preprocess import Preprocess, mirror_index

_HAMMING_TRANSITION = 3.3  # a Hamming filter's transition band in hertz, times its seconds


def former_preprocess(options: dict[str, Any], version: int) -> dict[str, Any]:
    """Return the options under which the stage works as it did in that format."""
    filters = any(options.get(option) for option in ("l_freq", "h_freq", "notch"))
    if filters and version < 3:
        return {**options, "name": FormerPreprocess.name}
    if options.get("demean") is False and options.get("name", "standard") == "standard":
        return {**options, "name": WithUnusedOffset.name}
    return options


def with_interference(options: dict[str, Any]) -> dict[str, Any]:
    """Before format 5, mains and drift stayed in the trials."""
    is_own = options.get("name", "standard") in ("standard", "format_2", "format_3")
    return {**options, "interference": "keep"} if is_own else options


class WithUnusedOffset(Preprocess, name="format_3"):
    """Features disregard a trial's mean, also without ``demean``."""

    def keeps_offset(self, layout: Layout) -> bool:
        return layout.has_baseline


class FormerPreprocess(WithUnusedOffset, name="format_2"):
    """Applies one FIR filter for all bands, to a trial that is mirrored at its ends."""

    def design_filters(self, layout: Layout) -> None:
        from scipy.signal import firwin

        designs: list[tuple[list[float], float, bool]] = []
        if self.l_freq:
            width = min(max(self.l_freq / 4, 2), self.l_freq)
            designs.append(([self.l_freq - width / 2], width, False))
        if self.h_freq:
            width = max(self.h_freq / 4, 2)
            designs.append(([self.h_freq + width / 2], width, True))
        designs += [([max(notch - 2, notch / 2), notch + 2], 2, True) for notch in self.notches]
        taps, sfreq = np.ones(1), layout.sfreq
        for edges, width, pass_zero in designs:
            if edges := [edge for edge in edges if edge < sfreq / 2]:
                length = round(_HAMMING_TRANSITION * sfreq / width) | 1
                taps = np.convolve(taps, firwin(length, edges, pass_zero=pass_zero, fs=sfreq))
        self.has_taps = len(taps) > 1
        if self.has_taps:
            self.convolve = import_torchaudio().functional.fftconvolve
            self.taps = nn.Buffer(torch.from_numpy(taps).float().view(1, 1, -1))
            self.mirrored = mirror_index(layout.shape[1], len(taps) // 2, len(taps) // 2)

    def filtered(self, x: Tensor) -> Tensor:
        if not self.has_taps:
            return x
        return self.convolve(x.index_select(-1, self.mirrored), self.taps, "valid")
