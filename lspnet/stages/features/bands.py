"""The base of the features that start from the covariance of the channels in frequency bands."""

from typing import Annotated

import torch
from pydantic import Field
from torch import Tensor, nn

from lspnet.errors import UsageError
from lspnet.functional.covariance import band_gains, band_signals
from lspnet.functional.precision import full_precision
from lspnet.options import NonNegative
from lspnet.stages.base import Layout

from .base import Features, typical_size

Band = Annotated[list[NonNegative], Field(min_length=2, max_length=2)]
Bands = Annotated[list[Band], Field(min_length=1)]


class BandCovariance(Features):
    """``prepare`` gives (n_trials, n_bands, n_channels, n_channels)."""

    bands: Bands

    accepts = ("signal",)

    def design_filters(self, layout: Layout) -> None:
        for low, high in self.bands:
            layout.check_frequency("features.bands", high)
            if low >= high:
                raise UsageError(f"The band {low:g} to {high:g} Hz is empty. Check features.bands.")
        freqs = torch.fft.rfftfreq(2 * layout.shape[1], 1 / layout.sfreq)
        gains = torch.stack([band_gains(freqs, *band) for band in self.bands])
        self.band_gains = nn.Buffer(gains.unsqueeze(1), persistent=False)

    def working_size(self) -> int:
        n_channels, n_times = self.input.shape
        return n_channels * len(self.bands) * max(4 * n_times, n_channels)

    def prepare(self, x: Tensor) -> Tensor:
        with full_precision(x):
            filtered = band_signals(x, self.band_gains)
            return filtered @ filtered.mT / x.shape[-1]


class UpperTriangle(nn.Module):
    """Symmetric matrices as vectors of the same norm."""

    def __init__(self, size: int) -> None:
        super().__init__()
        rows, columns = torch.triu_indices(size, size)
        self.positions = nn.Buffer(rows * size + columns, persistent=False)
        self.size = size
        self.counted = nn.Buffer((1.0 + (rows != columns)).sqrt(), persistent=False)

    def __len__(self) -> int:
        return len(self.positions)

    def forward(self, matrices: Tensor) -> Tensor:
        return matrices.flatten(-2).index_select(-1, self.positions) * self.counted

    def inverse(self, vectors: Tensor) -> Tensor:
        flat = vectors.new_zeros(*vectors.shape[:-1], self.size**2)
        flat[..., self.positions] = vectors / self.counted
        upper = flat.unflatten(-1, (self.size, self.size))
        return upper + upper.triu(1).mT


def usual_covariance(covariances: Tensor) -> Tensor:
    """The mean over trials, in float64, after turning the loud ones down to the median."""
    powers = covariances.diagonal(dim1=-2, dim2=-1).sum(-1)
    usual = typical_size(powers.movedim(0, -1)).nan_to_num(1)
    return (covariances * (usual / torch.maximum(powers, usual))[..., None, None]).mean(0).double()


def whitening_gains(values: Tensor, shrinkage: float | Tensor) -> Tensor:
    """For the eigenvalues of a covariance. A band without any power gets zeros."""
    return (values + shrinkage * values.mean(-1, keepdim=True)).rsqrt().nan_to_num(0, 0)
