"""Channel covariance within time-frequency tiles, in the tangent space."""

from dataclasses import field, replace
from typing import Annotated, Any

import torch
from pydantic import Field
from torch import Tensor, nn

from lspnet.errors import UsageError
from lspnet.functional.covariance import apply_to_eigenvalues, band_signals, log_above_floor
from lspnet.functional.precision import full_precision
from lspnet.options import Count, NonNegative, Positive
from lspnet.stages.base import Layout

from .bands import BandCovariance, Bands, UpperTriangle, whitening_gains

_FLOOR = 0.3  # added to the whitened eigenvalues: a short tile has fewer samples than channels
_RIDGE = 0.3
_MAX_WEIGHING_TRIALS = 400
# Evidence is tempered to this many trials. Beyond, one tile would silence all the others.
_EVIDENCE_TRIALS = 50


class Covariance(BandCovariance, name="covariance"):
    """A block of features for each tile and shrinkage, weighted by its evidence for the classes.

    A block is the matrix logarithm of the tile's covariance, whitened by its mean over the
    training trials. ``focus`` then stretches the few spatial directions in which the classes
    differ, since a rhythm has few sources and the noise has many.
    """

    bands: Bands = field(default_factory=lambda: [[8.0, 14.0], [14.0, 32.0]])
    windows: list[Positive] = field(default_factory=lambda: [1.0, 0.5])
    shrinkages: Annotated[list[Positive], Field(min_length=1)] = field(
        default_factory=lambda: [0.1, 1.0]
    )
    n_components: Count = 32
    focus: NonNegative = 0.5

    def build(self, layout: Layout) -> Layout:
        if not layout.target.n_outputs:
            raise UsageError("features=covariance weighs its tiles by the labels. Give them.")
        n_channels, n_times = layout.shape
        self.design_filters(layout)
        counts = (round(layout.duration / window) for window in self.windows)
        self.splits = sorted({1, *(min(max(1, count), n_times // 2) for count in counts)})
        self.keeps_roots &= self.splits == [1]
        n_tiles, size = len(self.bands) * sum(self.splits), min(self.n_components, n_channels)
        blocks = (len(self.shrinkages), n_tiles)
        self.whitening = nn.Buffer(torch.zeros(*blocks, size, n_channels))
        self.centres = nn.Buffer(torch.zeros(*blocks, size, size))
        self.stretches = nn.Buffer(torch.zeros(*blocks, size, size))
        self.weights = nn.Buffer(torch.zeros(blocks))
        self.upper = UpperTriangle(size)
        return replace(layout, kind="vector", shape=(self.weights.numel() * len(self.upper),))

    def working_size(self) -> int:
        if self.splits == [1]:
            return super().working_size()
        n_channels, n_times = self.input.shape
        return n_channels * max(4 * len(self.bands) * n_times, self.weights.shape[1] * n_channels)

    def prepare(self, x: Tensor) -> Tensor:
        if self.splits == [1]:
            return super().prepare(x)
        n_times = x.shape[-1]
        with full_precision(x):
            filtered, tiles = band_signals(x, self.band_gains), []
            for count in self.splits:
                length = n_times // count
                parts = filtered.narrow(-1, 0, count * length).unflatten(-1, (count, length))
                parts = parts.transpose(2, 3)
                tiles.append((parts @ parts.mT).flatten(1, 2) / length)
            return torch.cat(tiles, 1)

    def logarithms(self, prepared: Tensor) -> Tensor:
        """Return the blocks (n_trials, n_shrinkages, n_tiles, size, size), which need no labels."""
        with full_precision(prepared):
            return log_above_floor(self.whitened(prepared, self.whitening), _FLOOR)

    def learn(self, prepared: Tensor, y: Tensor) -> Tensor | None:
        self.learn_whitening(prepared)
        chosen = self.weighing_trials(y)
        logs = self.logarithms(prepared[chosen])
        self.weigh(logs, y[chosen])
        return self.weighted(logs[chosen.argsort()]) if len(chosen) == len(y) else None

    def learn_whitening(self, prepared: Tensor) -> None:
        values, vectors = torch.linalg.eigh(self.mean(prepared, is_robust=False))
        shrinkages = values.new_tensor(self.shrinkages).view(-1, 1, 1)
        gains = whitening_gains(values, shrinkages)
        self.whitening.copy_((gains.unsqueeze(-1) * vectors.mT)[:, :, -self.centres.shape[-1] :])

    def weighing_trials(self, y: Tensor) -> Tensor:
        stride = -(-len(y) // _MAX_WEIGHING_TRIALS)
        return self.target.columns(y).argmax(1).argsort(stable=True)[::stride]

    def weigh(self, logs: Tensor, y: Tensor) -> None:
        """Learn the blocks' centres, weights and stretches from those trials' logarithms."""
        self.centres.copy_(logs.mean(0))
        logs = (logs - self.centres).movedim(0, 2)
        evidence, directions = _ridge_fit(logs.flatten(3), self.target.columns(y))
        tempered = evidence * min(1, _EVIDENCE_TRIALS / len(y))
        self.weights.copy_(tempered.flatten().softmax(0).view_as(self.weights))

        contrasts = directions.unflatten(3, logs.shape[3:]).double()
        stretches = apply_to_eigenvalues(
            (contrasts @ contrasts).sum(2),
            lambda v: (v / v[..., -1:]).nan_to_num(0).abs() ** (self.focus / 2),
        ).float()
        stretched = stretches.unsqueeze(2) @ logs @ stretches.unsqueeze(2)
        spread = stretched.square().sum((3, 4)).mean(2)
        scales = torch.where(spread > 1e-10, self.weights / spread, 0) ** 0.25
        self.stretches.copy_(stretches * scales[..., None, None])

    def finish(self, prepared: Tensor) -> Tensor:
        return self.weighted(self.logarithms(prepared))

    def weighted(self, logs: Tensor) -> Tensor:
        with full_precision(logs):
            tangent = self.stretches @ (logs - self.centres) @ self.stretches
        # The weights sum to one, and so do the variances. This gives them a mean of one.
        scale = self.output.shape[0] ** 0.5
        return self.upper(tangent).flatten(1) * scale

    def findings(self) -> dict[str, Any]:
        n_times, sfreq, tmin = self.input.shape[1], self.input.sfreq, self.input.tmin
        tiles = [
            (band, index * (n_times // count), n_times // count)
            for count in self.splits
            for band in self.bands
            for index in range(count)
        ]
        rows = [
            {
                "low": low,
                "high": high,
                "start": tmin + start / sfreq,
                "stop": tmin + (start + length) / sfreq,
                "weight": weight,
            }
            for ((low, high), start, length), weight in zip(
                tiles, self.weights.sum(0).tolist(), strict=True
            )
        ]
        return {"tiles": rows}


def _ridge_fit(blocks: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
    """Bayesian ridge regression of the targets on each centred block (..., n_trials, n_features).

    Returns each block's log marginal likelihood, and its coefficients (..., n_outputs, n_features).
    """
    targets, n_trials = targets - targets.mean(0), len(targets)
    kernel = (blocks @ blocks.mT).double()
    spread = kernel.diagonal(dim1=-2, dim2=-1).mean(-1)[..., None, None]
    kernel = kernel / spread.clamp(min=1e-10) + _RIDGE * torch.eye(n_trials, device=kernel.device)
    root = torch.linalg.cholesky(kernel)
    duals = torch.cholesky_solve(targets.expand(*kernel.shape[:-1], -1), root)
    misfit = (duals * targets).sum((-2, -1)).clamp(min=1e-300)
    volume = root.diagonal(dim1=-2, dim2=-1).log().sum(-1)
    evidence = -(n_trials - 1) / 2 * misfit.log() - volume
    return evidence, duals.mT.to(blocks.dtype) @ blocks
