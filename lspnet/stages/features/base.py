"""The base of the feature stages, and the scaling that they share."""

from typing import ClassVar

import torch
from torch import Tensor, nn

from lspnet.functional.repeatable import median
from lspnet.stages.base import KINDS, Kind, Layout, Stage


class Features(Stage):
    group = "features"
    meaning: ClassVar[str] = "scaled for the model"  # of a column, for the heading of a table
    keeps_images: ClassVar[bool] = False

    def takes(self, wanted: tuple[Kind, ...]) -> tuple[Kind, ...]:
        if "vector" in wanted:
            return self.accepts
        gives_images = self.keeps_images and "image" in wanted
        return tuple(kind for kind in self.accepts if gives_images and kind != "atoms")

    def setup(self, layout: Layout, wanted: tuple[Kind, ...] = KINDS) -> Layout:
        self.for_images = "vector" not in wanted
        return super().setup(layout)

    def feature_names(self) -> list[str]:
        """A name for each number of the flattened output."""
        layout = self.output
        if layout.kind == "vector":
            return [f"{self.name} {number}" for number in range(1, layout.shape[0] + 1)]
        if layout.kind == "atoms":
            cells = [f"atom {number}" for number in range(1, layout.shape[1] + 1)]
        else:
            bands = [f"{freq:g} Hz, " for freq in layout.freqs] or [""]
            cells = [f"{band}{time:.4g} s" for band in bands for time in layout.times]
        return [f"{channel}: {cell}" for channel in layout.ch_names for cell in cells]


def typical_size(values: Tensor) -> Tensor:
    """The median magnitude along the last axis; NaN where all are zero.

    Zeros are left out, so that a channel that is flat in most trials keeps a scale.
    """
    sizes = values.abs()
    return median(sizes.masked_fill_(sizes == 0, torch.nan)).squeeze(-1)


def explained_squares(centred: Tensor, columns: Tensor) -> Tensor:
    """Return the part of each feature's sum of squares that the target's ``columns`` explain."""
    return ((columns.T @ centred).square().T / columns.square().sum(0).clamp(min=1)).sum(1)


class Standardiser(nn.Module):
    """Zero mean and unit variance over the trials and the axes on which ``shape`` is 1.

    No absolute floor is used, so the unit does not matter. A constant feature becomes zero.
    """

    def __init__(self, *shape: int) -> None:
        super().__init__()
        self.mean = nn.Buffer(torch.zeros(shape, dtype=torch.float64))
        self.gain = nn.Buffer(torch.ones(shape, dtype=torch.float64))

    def fit(self, x: Tensor) -> None:
        axes = [0, *(axis + 1 for axis, size in enumerate(self.mean.shape) if size == 1)]
        spread, mean = torch.std_mean(x.double(), axes, correction=0)
        self.mean.copy_(mean.view_as(self.mean))
        self.gain.copy_(torch.where(spread > 1e-6 * mean.abs(), 1 / spread, 0).view_as(self.gain))

    def forward(self, x: Tensor) -> Tensor:
        return ((x - self.mean.to(x.dtype)) * self.gain.to(x.dtype)).float()
