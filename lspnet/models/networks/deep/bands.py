"""The path of the learned temporal filters. It has few inputs, and so suits few trials."""

import math

import torch
from torch import Tensor, nn

from lspnet.functional.covariance import apply_to_eigenvalues
from lspnet.stages.base import Layout
from lspnet.stages.estimator import GridEstimator
from lspnet.stages.features import typical_size
from lspnet.stages.features.bands import usual_covariance, whitening_gains

from .path import START_SIZE
from .power import PowerPath

# The centre and the standard deviation, in hertz, at which the filters take turns to start.
_FIRST_BANDS = ((11.0, 2.5), (22.0, 6.0), (6.0, 2.0), (16.0, 10.0))
_SPEEDS = (1.5, 3.0)  # of their logarithms: Adam's steps have a fixed size
_SHRINKAGE = 0.05
_FLOOR = 0.01  # of the median power
_MAX_TRIALS, _AT_ONCE = 1024, 64


class BandPath(PowerPath):
    """Each spatial filter is followed by a Gaussian band-pass, whose centre and width train.

    The power after a filter is the spectrum weighted by its response, so nothing is convolved.
    """

    def __init__(
        self, layout: Layout, estimator: GridEstimator, restarts: int, n_filters: int, n_bins: int
    ) -> None:
        super().__init__(layout, estimator, restarts, n_filters, n_bins)
        self.shape = (min(n_filters, len(_FIRST_BANDS) * self.n_axes), 1, self.shape[2])
        self.centre = nn.Buffer(torch.zeros(restarts, 1, *self.shape))
        self.kinds = (torch.arange(self.shape[0]) % len(_FIRST_BANDS)).repeat(restarts).tolist()
        self.first_bands = nn.Buffer(torch.tensor(_FIRST_BANDS), persistent=False)
        self.starts = nn.Buffer(self.first_bands[self.kinds], persistent=False)
        self.speeds = nn.Buffer(torch.tensor(_SPEEDS), persistent=False)

    def create_parameters(self) -> None:
        super().create_parameters()
        self.moves = nn.Parameter(torch.randn(len(self.kinds), 2) / 30)

    def bands(self) -> Tensor:
        """Return the centre and the standard deviation of each filter, in hertz."""
        return self.starts * (self.speeds * self.moves).exp()

    def _responses(self, bands: Tensor) -> Tensor:
        distances = (self.estimator.freqs.float() - bands[:, :1]) / bands[:, 1:]
        return (-distances.square() / 2).softmax(1)

    def learn(self, x: Tensor, y: Tensor) -> None:
        self.whiten(x.diff())
        members = self.estimator.target.memberships(y)
        rows = members.argmax(1).argsort(stable=True)[:: math.ceil(len(x) / _MAX_TRIALS)]
        spectra = torch.cat([self.condense(x[some]) for some in rows.split(_AT_ONCE)])
        matrices = self.upper.inverse(
            self._responses(self.first_bands)
            @ spectra.unflatten(1, (len(self.gain), self.shape[2], -1)).mean(2)
        )
        typical = typical_size(matrices.diagonal(dim1=2, dim2=3).flatten())
        self.gain.copy_((1 / typical).nan_to_num(0, 0))  # one for all: strong rhythms count more
        self.weight.copy_(self._contrasting_filters(matrices, members[rows]) * START_SIZE)
        self.centre.zero_()
        self.centre.copy_(self.expand(spectra).mean(1, keepdim=True))

    def _contrasting_filters(self, matrices: Tensor, members: Tensor) -> Tensor:
        """Return common spatial patterns: few trials cannot turn a filter far from its start."""
        usual = usual_covariance(matrices)
        root = apply_to_eigenvalues(usual, lambda values: whitening_gains(values, _SHRINKAGE))
        powers = matrices.diagonal(dim1=2, dim2=3).sum(2).double()
        quiet = (typical_size(powers.T) / powers).nan_to_num(1).clamp(max=1)
        shares = members / members.sum(0).clamp(min=1e-9)
        sides = torch.einsum("nk,nb,nbij->kbij", shares, quiet, matrices.double())
        axes = root @ torch.linalg.eigh(root @ (sides - sides.mean(0)) @ root).eigenvectors
        filters = []
        for index, kind in enumerate(self.kinds):
            restart, turn = index // self.shape[0], index % self.shape[0] // len(_FIRST_BANDS)
            side, rank = (turn + restart) % len(sides), turn // len(sides) % self.n_axes
            filters.append(axes[side, kind, :, -1 - rank])
        found = torch.stack(filters)
        found = found * found.gather(1, found.abs().argmax(1, keepdim=True)).sign()
        return torch.where(found.any(1, True), nn.functional.normalize(found), self.filters())

    def _levels(self, power: Tensor) -> Tensor:
        power = power.reshape(-1, len(self.kinds), len(self.gain), self.shape[2])
        passed = (power * (self.gain * self._responses(self.bands()).unsqueeze(2))).sum(2)
        return (self.by_restart(passed).clamp(min=0) + _FLOOR).log() - self.centre
