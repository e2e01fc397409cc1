"""Compressed, standardised power."""

from dataclasses import replace

import torch
from torch import Tensor, nn

from lspnet.functional.compression import asinh
from lspnet.functional.repeatable import bin_means
from lspnet.options import Count, Positive
from lspnet.stages.base import Layout

from .base import Features, Standardiser, typical_size

_AUTO_TIME_BINS = 16


class Power(Features, name="power"):
    """asinh of the power, in units of its median at that channel and frequency.

    asinh is the logarithm above the knee and linear below it, so it suits estimates that dip
    under zero. A waveform is squared first, which with one time bin gives the log-variance.
    """

    time_bins: Count | None = None
    knee: Positive = 0.3

    accepts = ("atoms", "image", "signal")
    keeps_images = True
    meaning = "standardised asinh of the power"

    @property
    def uses_labels(self) -> bool:
        return False

    def build(self, layout: Layout) -> Layout:
        if layout.kind != "atoms":
            n_times = layout.shape[-1]
            if layout.kind == "signal":
                automatic = 32 if self.for_images else 1
            else:
                automatic = n_times if self.for_images else _AUTO_TIME_BINS
            n_bins = min(self.time_bins or automatic, n_times)
            shape = (layout.shape[0], max(1, len(layout.freqs)), n_bins)
            layout = replace(layout, kind="image", shape=shape, frame_step=layout.duration / n_bins)
        per_row = (*layout.shape[:2], 1)[: len(layout.shape)]
        self.gain = nn.Buffer(torch.ones(per_row))
        self.standardise = Standardiser(*per_row)
        return layout

    def prepare(self, x: Tensor) -> Tensor:
        if self.input.kind == "signal":
            x = x.square().unsqueeze(2)
        if x.shape[-1] == self.output.shape[-1]:
            return x
        return bin_means(x, self.output.shape[-1])

    def learn(self, prepared: Tensor, y: Tensor) -> Tensor:
        typical = typical_size(prepared.movedim(0, 2).flatten(2))
        self.gain.copy_((1 / (self.knee * typical)).nan_to_num(0, 0).view_as(self.gain))
        self.standardise.fit(compressed := self._compress(prepared))
        return self.standardise(compressed)

    def finish(self, prepared: Tensor) -> Tensor:
        return self.standardise(self._compress(prepared))

    def _compress(self, power: Tensor) -> Tensor:
        scaled = power * self.gain
        return scaled if self.input.signed else asinh(scaled)
