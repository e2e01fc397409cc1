"""The best discriminant basis of local cosines."""

import math
from dataclasses import replace
from itertools import combinations
from typing import Any, Literal

import torch
from torch import Tensor, nn

from lspnet import functional
from lspnet.errors import UsageError
from lspnet.functional.mdct import segment_edges, segment_of
from lspnet.options import Count, Positive
from lspnet.stages.base import Layout

from .base import GridEstimator

_FLOOR = 1e-4  # of an atom's mean share of the energy; the divergence takes logarithms
_LISTED_ATOMS = 16


class BestBasis(GridEstimator, name="mdct"):
    """The strongest atoms of the tiling that separates the classes best.

    The basis is chosen on normalised signals, and the output keeps the scale. A stage that needs
    an image gets the whole tiling, sampled on the grid.
    """

    min_segment: Positive | None = None
    criterion: Literal["pairwise", "class_means"] = "pairwise"
    per_channel: bool = False
    n_atoms: Count = 32
    coefficients: Literal["energy", "signed"] = "energy"

    offers = ("atoms", "image")

    def build(self, layout: Layout) -> Layout:
        layout.target.require_classes("estimator=mdct", "Use estimator=hann or estimator=cwt.")
        n_channels, n_times = layout.shape
        shortest = self.min_segment or min(layout.duration / 8, 0.25)
        n_shortest = max(2, layout.samples_in("estimator.min_segment", shortest) - 1)
        self.depth = int(math.log2(n_times / n_shortest))
        image = replace(super().build(layout), signed=self.coefficients == "signed")
        self.band = (self.fmin or 0.0, self.highest)

        n_bases = n_channels if self.per_channel else 1
        self.levels = nn.Buffer(torch.zeros(n_bases, n_times, dtype=torch.long))
        self.divergence = nn.Buffer(torch.zeros(n_bases, n_times))
        # Any tiling has about this many atoms in the band.
        n_in_band = round(2 * (self.band[1] - self.band[0]) * layout.duration)
        n_atoms = max(1, min(self.n_atoms, n_in_band, n_times))
        self.strongest = nn.Buffer(torch.zeros(n_bases, n_atoms, dtype=torch.long))
        if self.kind == "atoms":
            image = replace(layout, kind="atoms", shape=(n_channels, n_atoms), signed=image.signed)
        self.picks = nn.Buffer(torch.zeros(n_bases, math.prod(image.shape[1:]), dtype=torch.long))
        return image

    def working_size(self) -> int:
        return max(super().working_size(), (self.depth + 1) * math.prod(self.input.shape))

    def prepare(self, x: Tensor) -> Tensor:
        return functional.local_cosine_library(x, self.depth)

    def scores(self, library: Tensor, y: Tensor) -> Tensor:
        """Each atom's divergence (n_channels, depth + 1, n_times), the mean over class pairs."""
        pairwise = self.criterion == "pairwise"
        divergence = (
            functional.mean_pairwise_divergence if pairwise else functional.class_mean_divergence
        )
        # Sorted by class, each class is a view.
        order, counts = y.argsort(stable=True), y.unique(return_counts=True)[1].tolist()
        norms = library[:, :, :1].norm(dim=-1, keepdim=True).index_select(0, order)
        gains, scores = torch.where(norms > 0, 1 / norms, 0), []
        for channel, gain in zip(library.unbind(1), gains.unbind(1), strict=True):
            shares = channel.index_select(0, order).mul_(gain)  # a channel stays in the cache
            classes = shares.square_().add_(_FLOOR / channel.shape[-1]).split(counts)
            scores.append(torch.stack([divergence(*p) for p in combinations(classes, 2)]).mean(0))
        return torch.stack(scores)

    def learn(self, prepared: Tensor, y: Tensor) -> None:
        if len(y.unique()) < 2:
            raise UsageError("estimator=mdct compares classes, and got only one. Add another.")
        scores = self.scores(prepared, y)
        scores = scores if self.per_channel else scores.mean(0, keepdim=True)
        self.levels.copy_(functional.best_basis(scores))
        self.divergence.copy_(scores.gather(1, self.levels.unsqueeze(1)).squeeze(1))
        freqs = self.tiles()[2]
        candidates = self.divergence.masked_fill(
            (freqs < self.band[0]) | (freqs > self.band[1]), -1
        )
        ranked = candidates.argsort(dim=1, descending=True, stable=True)
        self.strongest.copy_(ranked[:, : self.strongest.shape[1]])
        positions = self._under_grid() if self.kind == "image" else self.strongest
        self.picks.copy_(self._in_library(positions))

    def _in_library(self, positions: Tensor) -> Tensor:
        return self.levels.gather(1, positions) * self.levels.shape[1] + positions

    def _under_grid(self) -> Tensor:
        """The atom that covers each point of the grid."""
        starts, lengths = (values[:, None, :: self.stride] for values in self.tiles()[:2])
        orders = (2 * self.freqs[:, None] / self.input.sfreq * lengths).long()
        return (starts + torch.minimum(orders, lengths - 1)).flatten(1)

    def tiles(self) -> tuple[Tensor, Tensor, Tensor]:
        """For each atom of each basis: its segment's first sample and length, and its frequency."""
        n_times, device = self.levels.shape[1], self.levels.device
        edges = [segment_edges(n_times, j, device) for j in range(self.depth + 1)]
        segments = [segment_of(n_times, j, device) for j in range(self.depth + 1)]
        starts, stops = (
            torch.stack([e[s + side] for e, s in zip(edges, segments, strict=True)]).gather(
                0, self.levels
            )
            for side in (0, 1)
        )
        orders = torch.arange(n_times, device=device) - starts
        return starts, stops - starts, (orders + 0.5) / (stops - starts) * self.input.sfreq / 2

    def _pick(self, library: Tensor, picks: Tensor) -> Tensor:
        atoms = library.flatten(2).gather(2, picks.expand(*library.shape[:2], -1))
        return atoms if self.output.signed else atoms.square() / self.input.sfreq

    def finish(self, prepared: Tensor) -> Tensor:
        return self._pick(prepared, self.picks).unflatten(2, self.output.shape[1:])

    def image(self, x: Tensor) -> Tensor:
        picks = self._in_library(self._under_grid())
        return self._pick(self.prepare(x), picks).unflatten(2, self.grid.shape[1:])

    def findings(self) -> dict[str, Any]:
        sfreq, tmin = self.input.sfreq, self.input.tmin
        columns = [v.gather(1, self.strongest).tolist() for v in (*self.tiles(), self.divergence)]
        names = self.input.ch_names if self.per_channel else ["all"]
        return {
            "strongest_atoms": [
                {
                    "channel": name,
                    "start": tmin + start / sfreq,
                    "stop": tmin + (start + length) / sfreq,
                    "frequency": frequency,
                    "divergence": divergence,
                }
                for name, *basis in zip(names, *columns, strict=True)
                for start, length, frequency, divergence in list(zip(*basis, strict=True))[
                    :_LISTED_ATOMS
                ]
            ]
        }
