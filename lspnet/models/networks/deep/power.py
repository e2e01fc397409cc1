"""The path of the rhythms: spatial filters, then an estimator's power, compressed."""

import math
from dataclasses import replace
from typing import cast

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from lspnet.functional.precision import full_precision
from lspnet.stages.base import Layout
from lspnet.stages.estimator import GridEstimator
from lspnet.stages.estimator.lsp import OptimalTapers
from lspnet.stages.estimator.multitaper import FixedTapers
from lspnet.stages.features import typical_size
from lspnet.stages.features.bands import UpperTriangle

from .path import Path

_MAX_AXES = 24  # the cross-spectra grow with their square
_MAX_POOLED_SIGNALS = 1024
_MAX_WEIGHED_TRIALS = 256
_CHANCE = 1.5  # a ratio of variances that noise seldom exceeds
_KNEE = 0.1  # of the median power


class PowerPath(Path):
    """One estimator serves all sources, and is fitted to the whitened channels together."""

    def __init__(
        self, layout: Layout, estimator: GridEstimator, restarts: int, n_filters: int, n_bins: int
    ) -> None:
        one_source = replace(layout, shape=(1, layout.shape[1]), ch_names=("all sources",))
        n_images, n_freqs, n_frames = estimator.setup(one_source, ("image",)).shape
        n_bins = min(n_bins, n_frames)
        super().__init__(
            layout.shape[0], _MAX_AXES, restarts, n_filters, (n_images * n_freqs, n_bins)
        )
        self.estimator, self.upper = estimator, UpperTriangle(self.n_axes)
        members = nn.functional.one_hot(torch.arange(n_frames) * n_bins // n_frames)
        self.bin_sizes = members.sum(0).tolist()
        self.pooling = nn.Buffer(members / members.sum(0), persistent=False)
        self.gain = nn.Buffer(torch.ones(self.shape[1], 1))
        self.centre = nn.Buffer(torch.zeros(restarts, 1, *self.shape))
        self.relevance = nn.Buffer(torch.ones(self.shape[1], 1))
        has_tapers = isinstance(estimator, FixedTapers | OptimalTapers) and n_images == 1
        self.has_fixed_tapers = has_tapers and not estimator.tuned

    def learn(self, x: Tensor, y: Tensor) -> None:
        self.whiten(x.diff())  # differencing levels the 1/f slope
        every = math.ceil(len(x) * self.n_axes / _MAX_POOLED_SIGNALS)
        y = self.estimator.target.columns(y).argmax(1)  # the strata
        order = y.argsort(stable=True)
        in_class = torch.arange(len(y), device=y.device) - torch.searchsorted(y[order], y[order])
        rows = order[in_class % every == 0]
        signals = (self.whitening @ x[rows]).flatten(0, 1).unsqueeze(1)
        self.estimator.fit(signals, y[rows].repeat_interleave(self.n_axes))
        power = self.estimator(signals).flatten(1, 2) @ self.pooling
        typical = typical_size(power.movedim(1, 0).flatten(1))
        self.gain.copy_((1 / (_KNEE * typical)).nan_to_num(0, 0).unsqueeze(1))
        self.centre.zero_()
        self.centre.copy_(self(x[:: math.ceil(len(x) / 128)]).mean(1, keepdim=True))

    def weigh_rows(self, x: Tensor, y: Tensor, n_trials: int, n_ample: int) -> None:
        """Let each frequency count by how far it tells the target beyond chance.

        That leaves few trials few inputs to overfit. With ample trials, all frequencies count.
        """
        columns = self.estimator.target.columns(y).float()
        rows = columns.argmax(1).argsort(stable=True)[:: math.ceil(len(x) / _MAX_WEIGHED_TRIALS)]
        sources = (self.whitening @ x[rows]).flatten(0, 1).unsqueeze(1)
        power = torch.cat(
            [self.estimator(some).flatten(1, 2) @ self.pooling for some in sources.split(1024)]
        )
        levels = self._compressed(power).unflatten(0, (len(rows), -1))
        levels = ((levels - levels.mean(0)) / levels.std(0)).nan_to_num(0, 0, 0)
        contrasts = columns[rows] / columns[rows].square().sum(0).clamp(min=1).sqrt()
        between = torch.einsum("nk,naft->kaft", contrasts, levels).square().sum(0).mean((0, 2))
        excess = (between / self.estimator.target.n_contrasts - _CHANCE).clamp(min=0)
        odds = excess * n_trials / len(rows) + n_trials / n_ample
        self.relevance.copy_((odds / (odds + 1)).sqrt().unsqueeze(1))

    def condense(self, x: Tensor) -> Tensor:
        """With fixed tapers the cross-spectra, in which any filter's power is linear."""
        if not self.has_fixed_tapers:
            return x.flatten(1)
        stage = cast(FixedTapers, self.estimator)
        n_window, sfreq = stage.tapers.shape[-1], stage.input.sfreq
        samples = torch.arange(n_window, device=x.device)
        angles = torch.outer(stage.freqs, samples * (2 * math.pi / sfreq))
        waves = torch.stack([angles.cos(), angles.sin()], 1).float().unsqueeze(1)
        rows = (waves * stage.tapers.reshape(-1, 1, n_window)).flatten(0, 2)
        weights = stage.weights.repeat_interleave(2) / sfreq
        spectra = []
        with full_precision(x):
            padded = pad(self.whitening @ x, (n_window // 2, n_window))
            frames = padded.unfold(2, n_window, stage.stride).narrow(2, 0, len(self.pooling))
            for own in frames.split(self.bin_sizes, 2):
                parts = (own.contiguous() @ rows.T).unflatten(3, (len(self.gain), -1))
                parts = parts.movedim(3, 1).contiguous()
                products = (parts * weights).flatten(3) @ parts.flatten(3).mT
                spectra.append(self.upper(products) / own.shape[2])
        return torch.stack(spectra, 2).flatten(1)

    def expand(self, condensed: Tensor) -> Tensor:
        if not self.has_fixed_tapers:
            return self(condensed.unflatten(1, (self.whitening.shape[1], -1)))
        filters = self.filters()
        pairs = self.upper(filters.unsqueeze(2) * filters.unsqueeze(1))
        spectra = condensed.unflatten(1, (-1, len(self.upper))).mT
        with full_precision(spectra):
            return self._levels(torch.bmm(pairs.expand(spectra.shape[0], -1, -1), spectra))

    def forward(self, x: Tensor) -> Tensor:
        with full_precision(x):
            sources = (self.filters() @ self.whitening @ x).flatten(0, 1).unsqueeze(1)
            return self._levels(self.estimator(sources).flatten(1, 2) @ self.pooling)

    def _compressed(self, power: Tensor) -> Tensor:
        scaled = power * self.gain
        return scaled * _KNEE if self.estimator.output.signed else (scaled.clamp(min=0) + 1).log()

    def _levels(self, power: Tensor) -> Tensor:
        return (self._compressed(self.by_restart(power)) - self.centre) * self.relevance
