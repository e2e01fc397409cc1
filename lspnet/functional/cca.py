"""Canonical correlation of trials with the sines of known stimuli, in a bank of filters."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from .covariance import band_gains, band_signals

_N_BANDS = 3
_RIDGE = 1e-9  # of the mean power: a reference leaves the channels one dimension short
_SQUARINGS = 12


def _top_eigenvalue(matrices: Tensor) -> Tensor:
    """Return it by the power method. On a GPU, ``eigvalsh`` would wait for the host."""
    powers = matrices
    for _ in range(_SQUARINGS):
        powers = powers / powers.square().sum((-2, -1), keepdim=True).sqrt().clamp(min=1e-150)
        powers = powers @ powers
    identity = torch.eye(matrices.shape[-1], dtype=matrices.dtype, device=matrices.device)
    return (powers * matrices).sum((-2, -1)) / (powers * identity).sum((-2, -1)).clamp(min=1e-150)


class FilterBankCCA(nn.Module):
    """Chen et al. (2015): band m begins just under m times the lowest stimulus."""

    def __init__(self, freqs: Sequence[float], highest: float, n_times: int, sfreq: float) -> None:
        super().__init__()
        bins, self.n_freqs = torch.fft.rfftfreq(2 * n_times, 1 / sfreq), len(freqs)
        orders = torch.arange(1, 1 + min(_N_BANDS, int(highest / min(freqs))))
        gains = [band_gains(bins, m * min(freqs) - 1, highest + 1) for m in orders.tolist()]
        self.gains = nn.Buffer(torch.stack(gains).unsqueeze(1), persistent=False)
        self.weights = nn.Buffer(orders.float() ** -1.25 + 0.25, persistent=False)

        n_harmonics = min(5, int(highest / min(freqs)))
        lines = torch.tensor(freqs, dtype=torch.float64).outer(torch.arange(1, n_harmonics + 1))
        phases = 2 * torch.pi * lines.unsqueeze(1) * torch.arange(n_times).unsqueeze(1) / sfreq
        waves = torch.stack([phases.cos(), phases.sin()], 3) * (lines <= highest)[:, None, :, None]
        waves = waves.flatten(2) - waves.flatten(2).mean(1, keepdim=True)
        axes, sizes, _ = torch.linalg.svd(waves, full_matrices=False)
        axes = axes * (sizes > 1e-6 * sizes[:, :1]).unsqueeze(1)
        self.waves = nn.Buffer(axes.transpose(0, 1).flatten(1), persistent=False)

    def forward(self, x: Tensor) -> Tensor:
        """Return (n_trials, n_freqs): the weighted sums of the squared correlations."""
        bands = band_signals(x, self.gains).double()
        bands = bands - bands.mean(3, keepdim=True)
        size = bands.square().sum(3, keepdim=True).mean(2, keepdim=True).sqrt()
        bands = bands / torch.where(size > 0, size, 1)
        ridge = _RIDGE * torch.eye(x.shape[1], dtype=bands.dtype, device=x.device)
        root = torch.linalg.cholesky_ex(bands @ bands.mT + ridge).L
        white = torch.linalg.solve_triangular(root, bands @ self.waves.double(), upper=False)
        white = white.unflatten(3, (self.n_freqs, -1)).transpose(2, 3)
        return (_top_eigenvalue(white.mT @ white).float() * self.weights.unsqueeze(1)).sum(1)
