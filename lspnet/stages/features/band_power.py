"""The power of rhythms under each electrode."""

from dataclasses import field, replace

import torch
from torch import Tensor, nn

from lspnet.functional.covariance import apply_to_eigenvalues
from lspnet.functional.precision import full_precision
from lspnet.options import Positive
from lspnet.stages.base import Layout

from .bands import BandCovariance, Bands, whitening_gains

_FLOOR = 0.01  # of the whitened power, which is at most one on average
_COMMON_SHARE = 0.9


class BandPower(BandCovariance, name="band_power"):
    """Log power of each channel after symmetric whitening.

    That takes off what a channel shares with its neighbours, as a surface Laplacian does, and
    needs no positions. Most of the trial's overall level is taken off too: it varies more than
    any local change. With one number a channel and band, few trials are enough.
    """

    bands: Bands = field(default_factory=lambda: [[8.0, 13.0], [13.0, 30.0]])
    shrinkage: Positive = 0.1

    meaning = "log power after whitening across channels"

    @property
    def uses_labels(self) -> bool:
        return False

    def build(self, layout: Layout) -> Layout:
        self.design_filters(layout)
        shape = (len(self.bands), layout.shape[0])
        self.whitening = nn.Buffer(torch.zeros(*shape, layout.shape[0]))
        self.centres = nn.Buffer(torch.zeros(shape))
        return replace(layout, kind="vector", shape=(self.centres.numel(),))

    def _levels(self, prepared: Tensor) -> Tensor:
        with full_precision(prepared):
            powers = self.powers(prepared, self.whitening)
        levels = (powers.clamp(min=0) + _FLOOR).log()
        return levels - _COMMON_SHARE * levels.mean(-1, keepdim=True)

    def learn(self, prepared: Tensor, y: Tensor) -> None:
        usual = self.mean(prepared)
        self.whitening.copy_(
            apply_to_eigenvalues(usual, lambda values: whitening_gains(values, self.shrinkage))
        )
        self.centres.copy_(self._levels(prepared).mean(0))

    def finish(self, prepared: Tensor) -> Tensor:
        return (self._levels(prepared) - self.centres).flatten(1)

    def feature_names(self) -> list[str]:
        names = self.input.ch_names
        return [f"{name}: {low:g}–{high:g} Hz" for low, high in self.bands for name in names]
