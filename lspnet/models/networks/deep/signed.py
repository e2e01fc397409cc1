"""The path of what is locked to the stimulus: spatial filters on signed MDCT coefficients."""

import math

import torch
from torch import Tensor, nn

from lspnet.functional import inverse_local_cosine
from lspnet.functional.mdct import segment_edges, segment_of
from lspnet.functional.precision import full_precision
from lspnet.stages.base import Layout
from lspnet.stages.features import typical_size

from .path import Path

_SEGMENT = 0.25  # s
_HIGHEST = 24.0  # Hz
_WEIGHT = 2.0  # beside the paths of power


def _atoms(layout: Layout) -> Tensor:
    """(n_times, n_atoms): those of one level that lie in the band, and at least the lowest."""
    n_times = layout.shape[1]
    level = min(max(0, round(math.log2(layout.duration / _SEGMENT))), n_times.bit_length() - 2)
    edges, segment = segment_edges(n_times, level), segment_of(n_times, level)
    widths = layout.sfreq / 2 / edges.diff()[segment]
    lows = (torch.arange(n_times) - edges[segment]) * widths
    chosen = (lows + widths > layout.passband[0]) & (lows < min(_HIGHEST, layout.passband[1]))
    places = (chosen if chosen.any() else lows == 0).nonzero().squeeze(1)
    coefficients = nn.functional.one_hot(places, n_times).float()
    return inverse_local_cosine(coefficients, torch.full((n_times,), level), level).T.contiguous()


class SignedPath(Path):
    """Each atom counts by how far the class means differ in it, beyond chance.

    Where nothing is locked to the trial, the path so falls silent, and adds no noise to overfit.
    """

    def __init__(self, layout: Layout, restarts: int, n_filters: int) -> None:
        atoms, n_channels = _atoms(layout), layout.shape[0]
        super().__init__(n_channels, n_channels, restarts, n_filters, (atoms.shape[1], 1))
        self.target = layout.target
        self.atoms = nn.Buffer(atoms, persistent=False)
        self.usual = nn.Buffer(torch.ones(n_channels, 1))
        self.mean = nn.Buffer(torch.zeros(n_channels, atoms.shape[1]))
        self.gain = nn.Buffer(torch.zeros(atoms.shape[1]))

    def _tamed(self, x: Tensor) -> Tensor:
        """A channel that is louder than usual is turned down."""
        coefficients = x @ self.atoms
        return (
            coefficients * self.usual / coefficients.norm(dim=2, keepdim=True).maximum(self.usual)
        )

    def learn(self, x: Tensor, y: Tensor) -> None:
        self.usual.copy_(typical_size((x @ self.atoms).norm(dim=2).T).nan_to_num(1).unsqueeze(1))
        tamed = self._tamed(x)
        self.mean.copy_(tamed.mean(0))
        self.whiten(tamed - self.mean)
        white = self.whitening @ (tamed - self.mean)
        members = self.target.columns(y).to(white.dtype)
        sums = (members / members.square().sum(0).clamp(min=1).sqrt()).T @ white.flatten(1)
        between, variances = (
            sums.view(-1, self.shape[1]).square().sum(0),
            white.square().mean((0, 1)),
        )
        freedom = self.n_axes * self.target.n_contrasts
        excess = (between / variances / freedom - 1 - (2 / freedom) ** 0.5).clamp(min=0)
        gains = _WEIGHT * (excess / (excess + 1)).sqrt() * variances**-0.25
        self.gain.copy_(gains.nan_to_num(0, 0, 0))

    def condense(self, x: Tensor) -> Tensor:
        with full_precision(x):
            return (self.whitening @ (self._tamed(x) - self.mean) * self.gain).mT.flatten(1)

    def expand(self, condensed: Tensor) -> Tensor:
        coefficients = condensed.unflatten(1, (-1, self.n_axes)).contiguous()
        return self.by_restart((coefficients @ self.filters().T).mT)
