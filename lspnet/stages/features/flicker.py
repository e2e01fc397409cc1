"""Narrow spectral lines, such as a flickering stimulus evokes."""

import math
from dataclasses import replace

import torch
from torch import Tensor, nn

from lspnet.errors import UsageError
from lspnet.functional.precision import full_precision
from lspnet.options import Positive
from lspnet.stages.base import Layout

from .base import Features, explained_squares, typical_size

_SHRINKAGE = 0.01


class Flicker(Features, name="flicker"):
    """How well any mixture of a trial's channels follows a sine, at the finest resolution.

    That is the squared canonical correlation, which needs no list of stimulus frequencies. Each
    frequency is then weighted by how far the classes differ in it.
    """

    fmin: Positive = 5.0
    fmax: Positive = 45.0

    accepts = ("signal",)

    def build(self, layout: Layout) -> Layout:
        if not layout.target.n_outputs:
            raise UsageError("features=flicker weighs its frequencies by the labels. Give them.")
        layout.check_frequency("features.fmax", self.fmax)
        self.step = 1 / (2 * layout.duration)
        self.first = math.ceil(self.fmin / self.step)
        n_freqs = math.floor(self.fmax / self.step) - self.first + 1
        if n_freqs < 2:
            raise UsageError(
                f"{layout.duration:g} s trials do not resolve {self.fmin:g} to {self.fmax:g} Hz. "
                "Raise features.fmax or data.tmax."
            )
        # As the channels approach the number of frequencies, some mixture would follow any sine.
        shrinkage = _SHRINKAGE + (layout.shape[0] / n_freqs) ** 2
        self.ridge = nn.Buffer(shrinkage * torch.eye(layout.shape[0]), persistent=False)
        self.centres = nn.Buffer(torch.zeros(n_freqs))
        self.gains = nn.Buffer(torch.ones(n_freqs))
        return replace(layout, kind="vector", shape=(n_freqs,))

    def working_size(self) -> int:
        n_channels, n_times = self.input.shape
        return n_channels * max(4 * n_times, n_channels)

    def prepare(self, x: Tensor) -> Tensor:
        with full_precision(x):
            # Differencing levels the 1/f slope, so that slow waves do not steer the whitening.
            spectrum = torch.fft.rfft(x.diff(), 2 * x.shape[-1])
            parts = torch.view_as_real(spectrum).narrow(2, self.first, len(self.gains)).flatten(2)
            size = parts.square().mean((1, 2), keepdim=True).sqrt()
            parts = parts / torch.where(size > 0, size, 1)
            root = torch.linalg.cholesky_ex(parts @ parts.mT / parts.shape[2] + self.ridge).L
            white = torch.linalg.solve_triangular(root, parts, upper=False)
        return white.square().mean(1).unflatten(1, (-1, 2)).mean(2)

    def learn(self, prepared: Tensor, y: Tensor) -> None:
        self.centres.copy_(prepared.mean(0))
        centred = prepared - self.centres
        between = explained_squares(centred, self.target.columns(y).to(centred.dtype))
        gains = ((between / centred.square().sum(0)).sqrt() / typical_size(prepared.T)).nan_to_num(
            0
        )
        self.gains.copy_((gains / (centred * gains).square().mean().sqrt()).nan_to_num(0, 0))

    def finish(self, prepared: Tensor) -> Tensor:
        return (prepared - self.centres) * self.gains

    def feature_names(self) -> list[str]:
        return [f"{(self.first + index) * self.step:.4g} Hz" for index in range(len(self.gains))]
