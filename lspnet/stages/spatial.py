"""Spatial filters: common spatial patterns, their spatio-spectral extension, and SPoC."""

from dataclasses import field, replace
from typing import Annotated, Any, ClassVar

import torch
from pydantic import Field
from torch import Tensor, nn

from lspnet.functional.covariance import common_spatial_patterns
from lspnet.functional.precision import full_precision
from lspnet.options import Count, Positive, Share

from .base import Layout, Stage


class Spatial(Stage):
    group = "spatial"


class NoSpatial(Spatial, name="none"):
    """Keeps the channels as they are."""


class CSP(Spatial, name="csp"):
    """Holds ``filters`` and ``patterns``, (n_filters, n_inputs), the most telling first."""

    n_filters: Count = 4
    shrinkage: Share = 0.01

    needs_classes: ClassVar[bool] = True

    def n_inputs(self, layout: Layout) -> int:
        return layout.shape[0]

    def build(self, layout: Layout) -> Layout:
        if self.needs_classes or not layout.target.n_outputs:
            layout.target.require_classes(f"spatial={self.name}", "Use spatial=spoc.")
        n_inputs = self.n_inputs(layout)
        n_filters = min(self.n_filters, n_inputs)
        self.filters = nn.Buffer(torch.zeros(n_filters, n_inputs))
        self.patterns = nn.Buffer(torch.zeros(n_filters, n_inputs))
        names = tuple(f"{self.name.upper()} {number}" for number in range(1, n_filters + 1))
        return replace(layout, shape=(n_filters, layout.shape[1]), ch_names=names)

    def covariances(self, x: Tensor, y: Tensor) -> Tensor:
        return _class_covariances(x, y)

    def solve(self, covariances: Tensor) -> tuple[Tensor, Tensor]:
        return common_spatial_patterns(covariances, len(self.filters), self.shrinkage)

    def learn(self, prepared: Tensor, y: Tensor) -> None:
        filters, patterns = self.solve(self.covariances(prepared, y))
        self.filters.copy_(filters)
        self.patterns.copy_(patterns)

    def finish(self, prepared: Tensor) -> Tensor:
        with full_precision(prepared):
            return self.filters @ prepared


class SPoC(CSP, name="spoc"):
    """Source power comodulation: the filters whose power covaries most with the target.

    Those are the generalised eigenvectors of the target-weighted covariance against the mean one.
    CSP finds them between two means, of which one leans to low values and one to high.
    """

    needs_classes = False

    def covariances(self, x: Tensor, y: Tensor) -> Tensor:
        sides, signals = self.target.memberships(y), x.double()
        return torch.einsum("nk,ncd->kcd", sides / sides.sum(0), signals @ signals.mT) / x.shape[2]


class CSSP(CSP, name="cssp"):
    """CSP on the channels stacked with a delayed copy of themselves.

    Of several ``delays``, it takes the one whose filters from one half of the training trials
    separate the classes best in the other half.
    """

    delays: Annotated[list[Positive], Field(min_length=1)] = field(
        default_factory=lambda: [0.006, 0.012, 0.025, 0.04]
    )

    def n_inputs(self, layout: Layout) -> int:
        return 2 * layout.shape[0]

    def build(self, layout: Layout) -> Layout:
        self.candidates = sorted({layout.samples_in("spatial.delays", d) for d in self.delays})
        self.delay = nn.Buffer(torch.tensor(self.candidates[0]))
        return super().build(layout)

    def learn(self, prepared: Tensor, y: Tensor) -> None:
        if len(self.candidates) > 1 and y.unique(return_counts=True)[1].min() > 1:
            rank_in_class = nn.functional.one_hot(y).cumsum(0).gather(1, y[:, None]).squeeze(1)
            halves = [(prepared[rank_in_class % 2 == k], y[rank_in_class % 2 == k]) for k in (0, 1)]
            self.delay.fill_(max(self.candidates, key=lambda delay: self._contrast(halves, delay)))
        super().learn(_with_delayed(prepared, self.delay), y)

    def _contrast(self, halves: list[tuple[Tensor, Tensor]], delay: int) -> float:
        """How far the classes' log-variances in each half follow those in the other."""
        covariances = [_class_covariances(_with_delayed(x, delay), y) for x, y in halves]
        total = 0.0
        for own, other in (covariances, covariances[::-1]):
            filters = self.solve(own)[0]
            seen, unseen = (
                ((filters @ c) * filters).sum(-1).clamp(min=1e-12).log() for c in (own, other)
            )
            total += float(((seen - seen.mean(0)).sign() * (unseen - unseen.mean(0))).sum())
        return total

    def finish(self, prepared: Tensor) -> Tensor:
        return super().finish(_with_delayed(prepared, self.delay))

    def findings(self) -> dict[str, Any]:
        return {"cssp_delay": int(self.delay) / self.input.sfreq}


def _with_delayed(x: Tensor, delay: Tensor | int) -> Tensor:
    earlier = (torch.arange(x.shape[-1], device=x.device) - delay).clamp(min=0)
    return torch.cat([x, x.gather(-1, earlier.expand_as(x))], 1)


def _class_covariances(x: Tensor, y: Tensor) -> Tensor:
    # float64, so that a missing dimension shows as an eigenvalue far below the true ones.
    classes = (x[y == label].transpose(0, 1).flatten(1).double() for label in y.unique())
    return torch.stack([samples @ samples.T / samples.shape[1] for samples in classes])
