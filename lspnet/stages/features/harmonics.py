"""A flickering stimulus's line together with its second harmonic."""

import math
from dataclasses import replace
from typing import Annotated

import torch
from pydantic import Field
from torch import Tensor, nn

from lspnet.errors import UsageError
from lspnet.functional.cca import FilterBankCCA
from lspnet.functional.covariance import band_gains, band_signals
from lspnet.functional.precision import full_precision
from lspnet.options import Positive
from lspnet.stages.base import Layout

from .base import Features, Standardiser, explained_squares

_SHRINKAGE = 0.01
_CHANCE_F = 2  # few frequencies of noise have a larger F statistic
_SQUARINGS = 3
_BELOW_MAINS = 45.0  # Hz


class Harmonics(Features, name="harmonics"):
    """Correlates each trial canonically with a sine and its second harmonic, at each frequency.

    Only the frequencies at which the classes differ beyond chance get a weight, so few trials do.
    With ``freqs``, it is filter-bank CCA at these stimuli.
    """

    fmin: Positive = 6.0
    fmax: Positive = 30.0
    fstep: Positive = 0.5
    freqs: Annotated[list[Positive], Field(min_length=1)] | None = None

    accepts = ("signal",)

    def build(self, layout: Layout) -> Layout:
        if self.freqs:
            return self._at_stimuli(self.freqs, layout)
        if not layout.target.n_outputs:
            raise UsageError("features=harmonics weighs its frequencies by the labels. Give them.")
        layout.check_frequency("features.fmax", self.fmax)
        first, last = math.ceil(self.fmin / self.fstep), math.floor(self.fmax / self.fstep)
        if last <= first:
            raise UsageError(
                f"{self.fmin:g} to {self.fmax:g} Hz hold no two multiples of {self.fstep:g} Hz. "
                "Raise features.fmax, or lower features.fstep."
            )
        self.lines = [self.fstep * index for index in range(first, last + 1)]
        n_channels, n_times = layout.shape
        highest = max(self.fmax, min(2 * self.fmax, layout.passband[1], layout.sfreq / 2))
        bins = torch.fft.rfftfreq(2 * n_times, 1 / layout.sfreq)
        # The rising gain levels the 1/f slope, so that slow waves do not steer the whitening.
        gains = band_gains(bins, self.fmin - 1, highest + 1) * bins
        self.band_gains = nn.Buffer(gains.view(1, 1, -1), persistent=False)
        self.waves = nn.Buffer(_waves(self.lines, highest, layout), persistent=False)
        # As the channels approach the number of frequencies, some mixture would follow any sine.
        shrinkage = _SHRINKAGE + (n_channels / (2 * (highest - self.fmin) * layout.duration)) ** 2
        self.ridge = nn.Buffer(shrinkage * torch.eye(n_channels), persistent=False)
        self.standardiser = Standardiser(len(self.lines))
        self.gains = nn.Buffer(torch.ones(len(self.lines)))
        return replace(layout, kind="vector", shape=(len(self.lines),))

    def _at_stimuli(self, freqs: list[float], layout: Layout) -> Layout:
        layout.check_frequency("features.freqs", max(freqs))
        if len(set(freqs)) < len(freqs):
            raise UsageError("features.freqs names a stimulus twice. Name each once.")
        highest = max(*freqs, min(_BELOW_MAINS, layout.passband[1], layout.sfreq / 2))
        self.bank = FilterBankCCA(freqs, highest, layout.shape[1], layout.sfreq)
        self.standardiser = Standardiser(len(freqs))
        return replace(layout, kind="vector", shape=(len(freqs),))

    def working_size(self) -> int:
        n_channels, n_times = self.input.shape
        if self.freqs:
            return 6 * n_channels * max(2 * n_times, n_channels, self.bank.waves.shape[1])
        return n_channels * max(4 * n_times, n_channels, 2 * self.waves.shape[1])

    def prepare(self, x: Tensor) -> Tensor:
        with full_precision(x):
            if self.freqs:
                return self.bank(x)
            x = band_signals(x, self.band_gains).squeeze(1)
            size = x.square().sum(2, keepdim=True).mean(1, keepdim=True).sqrt()
            x = x / torch.where(size > 0, size, 1)
            root = torch.linalg.cholesky_ex(x @ x.mT + self.ridge).L
            white = torch.linalg.solve_triangular(root, x @ self.waves, upper=False)
            white = white.unflatten(2, (-1, 4)).transpose(1, 2)
            return _largest_eigenvalue(white.mT @ white).sqrt()

    def learn(self, prepared: Tensor, y: Tensor) -> None:
        self.standardiser.fit(prepared)
        if self.freqs:
            return
        scores, members = self.standardiser(prepared), self.target.columns(y).float()
        members = members - members.mean(0) * (members.shape[1] == 1)
        between, n_between = explained_squares(scores, members), max(1, self.target.n_contrasts)
        ratios = between / (len(y) - between).clamp(min=1e-3) * (len(y) - n_between - 1) / n_between
        gains = (ratios - _CHANCE_F).clamp(min=0).sqrt()
        self.gains.copy_((gains / gains.square().mean().sqrt()).nan_to_num(0, 0))

    def finish(self, prepared: Tensor) -> Tensor:
        return self.standardiser(prepared) * (1 if self.freqs else self.gains)

    def feature_names(self) -> list[str]:
        if self.freqs:
            return [f"{freq:g} Hz and its harmonics" for freq in self.freqs]
        return [f"{freq:g} Hz and its harmonic" for freq in self.lines]


def _waves(freqs: list[float], highest: float, layout: Layout) -> Tensor:
    """Return (n_times, 4 n_freqs): for each frequency, an orthonormal basis of both sines."""
    lines = torch.tensor([[freq, 2 * freq] for freq in freqs], dtype=torch.float64).unsqueeze(1)
    phases = 2 * torch.pi * lines * torch.arange(layout.shape[1]).unsqueeze(1) / layout.sfreq
    waves = torch.stack([phases.cos(), phases.sin()], 3) * (lines <= highest).unsqueeze(3)
    waves = waves.flatten(2)
    root = torch.linalg.cholesky(waves.mT @ waves + 1e-6 * torch.eye(4))
    waves = torch.linalg.solve_triangular(root.mT, waves, upper=True, left=False)
    return waves.transpose(0, 1).flatten(1).float()


def _largest_eigenvalue(matrices: Tensor) -> Tensor:
    """Nearly: the 16-norm of them all. On a GPU, ``eigvalsh`` would wait for the host."""
    size = torch.linalg.matrix_norm(matrices, keepdim=True).clamp(min=1e-12)
    powers = matrices / size
    for _ in range(_SQUARINGS):
        powers = powers @ powers
    return torch.linalg.matrix_norm(powers) ** (1 / 2**_SQUARINGS) * size[..., 0, 0]
