"""The covariance of the channels in each band, in the tangent space."""

from dataclasses import field, replace

import torch
from torch import Tensor, nn

from lspnet.functional.covariance import log_above_floor
from lspnet.functional.precision import full_precision
from lspnet.options import Count, Positive
from lspnet.stages.base import Layout

from .bands import BandCovariance, Bands, UpperTriangle, whitening_gains

CLASSICAL_BANDS = [[1.0, 4.0], [4.0, 8.0], [8.0, 13.0], [13.0, 20.0], [20.0, 30.0], [30.0, 45.0]]
_FLOOR = 0.02  # added to the whitened eigenvalues: a narrow band has fewer samples than channels


class Tangent(BandCovariance, name="tangent"):
    """The matrix logarithm of each band's whitened covariance, with one variance for all bands."""

    bands: Bands = field(default_factory=lambda: [list(band) for band in CLASSICAL_BANDS])
    shrinkage: Positive = 0.01
    n_components: Count = 32

    @property
    def uses_labels(self) -> bool:
        return False

    def build(self, layout: Layout) -> Layout:
        self.design_filters(layout)
        n_bands, size = len(self.bands), min(self.n_components, layout.shape[0])
        self.upper = UpperTriangle(size)
        self.whitening = nn.Buffer(torch.zeros(n_bands, size, layout.shape[0]))
        self.centres = nn.Buffer(torch.zeros(n_bands, len(self.upper)))
        self.gains = nn.Buffer(torch.ones(n_bands, 1))
        return replace(layout, kind="vector", shape=(self.centres.numel(),))

    def _logarithms(self, prepared: Tensor) -> Tensor:
        with full_precision(prepared):
            return self.upper(log_above_floor(self.whitened(prepared, self.whitening), _FLOOR))

    def learn(self, prepared: Tensor, y: Tensor) -> Tensor:
        values, vectors = torch.linalg.eigh(self.mean(prepared))
        whitening = whitening_gains(values, self.shrinkage).unsqueeze(-1) * vectors.mT
        self.whitening.copy_(whitening[:, -self.whitening.shape[1] :])
        logarithms = self._logarithms(prepared)
        self.centres.copy_(logarithms.mean(0))
        variances = logarithms.var(0, correction=0).mean(1, keepdim=True)
        self.gains.copy_(torch.where(variances > 1e-10, variances.rsqrt(), 0))
        return ((logarithms - self.centres) * self.gains).flatten(1)

    def finish(self, prepared: Tensor) -> Tensor:
        return ((self._logarithms(prepared) - self.centres) * self.gains).flatten(1)
