"""The base of the network's paths: learned spatial filters, on whitened channels."""

import math

import torch
from torch import Tensor, nn

from lspnet.functional.covariance import apply_to_eigenvalues
from lspnet.stages.features.bands import usual_covariance, whitening_gains

_SHRINKAGE = 0.1
_START_NOISE = 0.3
START_SIZE = 1 / 3  # Adam's steps have a fixed size, so this sets how fast the filters turn


class Path(nn.Module):
    """From trials to features (restarts, n_trials, n_filters, n_rows, n_bins).

    ``condense`` does what needs no trained parameter, once for all epochs, and ``expand`` the rest.
    """

    def __init__(
        self, n_channels: int, n_axes: int, restarts: int, n_filters: int, cells: tuple[int, int]
    ) -> None:
        super().__init__()
        self.n_axes, self.restarts = min(n_channels, n_axes), restarts
        self.shape = (min(n_filters, 2 * self.n_axes - 1), *cells)
        self.whitening = nn.Buffer(torch.zeros(self.n_axes, n_channels))

    def create_parameters(self) -> None:
        """Each filter starts at an electrode, and the restarts take turns over them."""
        n_filters = self.restarts * self.shape[0]
        turns = [torch.randperm(self.n_axes) for _ in range(math.ceil(n_filters / self.n_axes))]
        start = torch.eye(self.n_axes)[torch.cat(turns)[:n_filters]]
        start += _START_NOISE * torch.randn_like(start) / self.n_axes**0.5
        self.weight = nn.Parameter(start * START_SIZE)

    def whiten(self, signals: Tensor) -> None:
        """From (n_trials, n_channels, n_values), which then have about unit power."""
        usual = usual_covariance(signals @ signals.mT / signals.shape[-1])
        root = apply_to_eigenvalues(usual, lambda values: whitening_gains(values, _SHRINKAGE))
        if self.n_axes < len(root):
            axes = torch.linalg.eigh(usual).eigenvectors[:, -self.n_axes :].T
            root = axes * axes.gather(1, axes.abs().argmax(1, keepdim=True)).sign() @ root
        power = (root @ usual @ root.T).diagonal().mean()
        self.whitening.copy_((root * power.rsqrt()).nan_to_num(0, 0, 0))

    def filters(self) -> Tensor:
        """(restarts × n_filters, n_axes), of unit norm so that training keeps the scale."""
        return nn.functional.normalize(self.weight, dim=1)

    def by_restart(self, features: Tensor) -> Tensor:
        return features.reshape(-1, self.restarts, *self.shape).transpose(0, 1)

    def learn(self, x: Tensor, y: Tensor) -> None:
        raise NotImplementedError

    def condense(self, x: Tensor) -> Tensor:
        raise NotImplementedError

    def expand(self, condensed: Tensor) -> Tensor:
        raise NotImplementedError

    def forward(self, x: Tensor) -> Tensor:
        return self.expand(self.condense(x))
