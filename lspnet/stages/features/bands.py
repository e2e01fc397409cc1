"""The base of the features that start from the covariance of the channels in frequency bands."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Annotated

import torch
from pydantic import Field
from torch import Tensor, nn

from lspnet.errors import UsageError
from lspnet.functional.covariance import band_gains
from lspnet.functional.precision import full_precision
from lspnet.functional.ridge import gram
from lspnet.functional.trend import mirrored_spectrum
from lspnet.options import NonNegative
from lspnet.stages.base import Layout

from .base import Features, typical_size

Band = Annotated[list[NonNegative], Field(min_length=2, max_length=2)]
Bands = Annotated[list[Band], Field(min_length=1)]


class Unsuitable(Exception):
    """Says why a feature set makes no sense for these trials."""


def within_passband(layout: Layout, low: float, high: float) -> tuple[float, float]:
    """Cut a band to what the filters have left: scaling would bring back what they only damped."""
    cut = max(low, layout.passband[0]), min(high, layout.passband[1], layout.sfreq / 2)
    if cut[1] - cut[0] < 1 or cut[1] * layout.duration < 1:
        raise Unsuitable(f"the rate, filters or length of the trials leave no {low:g}–{high:g} Hz")
    return cut


def usable_bands(layout: Layout, wanted: list[list[float]]) -> list[list[float]]:
    """Return what is left of these bands, or else of their whole span."""
    bands = []
    for low, high in wanted:
        with suppress(Unsuitable):
            bands.append(list(within_passband(layout, low, high)))
    return bands or [list(within_passband(layout, wanted[0][0], wanted[-1][1]))]


class BandCovariance(Features):
    """``prepare`` gives (n_trials, n_bands, n_channels, n_channels), or their roots.

    By Parseval's theorem, a band's covariance is that of its weighted cosine coefficients. A dense
    cap has fewer of those than entries in its covariances, so it keeps them instead.
    """

    bands: Bands

    accepts = ("signal",)

    def design_filters(self, layout: Layout) -> None:
        for low, high in self.bands:
            layout.check_frequency("features.bands", high)
            if low >= high:
                raise UsageError(f"The band {low:g} to {high:g} Hz is empty. Check features.bands.")
        n_channels, n_times = layout.shape
        freqs = torch.fft.rfftfreq(2 * n_times, 1 / layout.sfreq)
        gains = torch.stack([band_gains(freqs, *band) for band in self.bands])
        self.band_gains = nn.Buffer(gains.unsqueeze(1), persistent=False)
        self.spans = [_span(own > 0) for own in gains]
        self.span = slice(min(s.start for s in self.spans), max(s.stop for s in self.spans))
        bins = torch.arange(self.span.start, self.span.stop, dtype=torch.float64)
        angles, sizes = torch.pi * bins / (2 * n_times), (1 + (bins > 0)).sqrt() / (2 * n_times)
        turns = torch.stack([angles.cos(), angles.sin()]) * sizes  # from the spectrum to cosines
        self.turns = nn.Buffer(turns.float(), persistent=False)
        self.keeps_roots = len(bins) < len(self.bands) * n_channels
        covariances = (len(self.bands), n_channels, n_channels)
        self.prepared_shape = (n_channels, len(bins)) if self.keeps_roots else covariances

    def working_size(self) -> int:
        n_channels, n_times = self.input.shape
        return n_channels * 6 * n_times

    def prepare(self, x: Tensor) -> Tensor:
        with full_precision(x):
            parts = torch.view_as_real(mirrored_spectrum(x))[:, :, self.span]
            cosines = parts[..., 0] * self.turns[0] + parts[..., 1] * self.turns[1]
            if self.keeps_roots:
                return cosines
            return torch.stack([root @ root.mT for root in self._roots(cosines)], 1)

    def _roots(self, cosines: Tensor) -> Iterator[Tensor]:
        for gains, span in zip(self.band_gains, self.spans, strict=True):
            start, length = span.start - self.span.start, span.stop - span.start
            yield cosines.narrow(2, start, length) * gains[:, span]

    def mean(self, prepared: Tensor, is_robust: bool = True) -> Tensor:
        """Average the covariances in float64, and if ``is_robust`` as `usual_covariance` does."""
        if not self.keeps_roots:
            return usual_covariance(prepared) if is_robust else prepared.mean(0).double()
        means = []
        for root in self._roots(prepared):
            if is_robust:
                root *= _turned_down(root.square().sum((1, 2))).sqrt().view(-1, 1, 1)
            with full_precision(root):
                means.append(gram(root.transpose(0, 1).flatten(1)))
        return torch.stack(means).double() / len(prepared)

    def whitened(self, prepared: Tensor, whitening: Tensor) -> Tensor:
        """Return (n_trials, ..., n_bands, size, size), for (..., n_bands, size, n_channels)."""
        if not self.keeps_roots:
            covariances = prepared.unsqueeze(1) if whitening.ndim > 3 else prepared
            return whitening @ covariances @ whitening.mT
        pairs = zip(whitening.unbind(-3), self._roots(prepared), strict=True)
        roots = (torch.einsum("...sc,nck->n...sk", own, root) for own, root in pairs)
        return torch.stack([root @ root.mT for root in roots], -3)

    def powers(self, prepared: Tensor, whitening: Tensor) -> Tensor:
        """Return the diagonals of `whitened`."""
        if not self.keeps_roots:
            return ((whitening @ prepared) * whitening).sum(-1)
        pairs = zip(whitening, self._roots(prepared), strict=True)
        return torch.stack([(root.mT @ own.T).square().sum(1) for own, root in pairs], 1)


def _span(is_inside: Tensor) -> slice:
    places = is_inside.nonzero().flatten().tolist()
    return slice(places[0], places[-1] + 1) if places else slice(0, 1)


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


def _turned_down(powers: Tensor) -> Tensor:
    usual = typical_size(powers.movedim(0, -1)).nan_to_num(1)
    return usual / torch.maximum(powers, usual)


def usual_covariance(covariances: Tensor) -> Tensor:
    """The mean over trials, in float64, after turning the loud ones down to the median."""
    powers = covariances.diagonal(dim1=-2, dim2=-1).sum(-1)
    shares = (_turned_down(powers) / len(powers)).movedim(0, -1).unsqueeze(-2)
    with full_precision(covariances):
        mean = shares @ covariances.flatten(-2).movedim(0, -2)
    return mean.view(covariances.shape[1:]).double()


def whitening_gains(values: Tensor, shrinkage: float | Tensor) -> Tensor:
    """For the eigenvalues of a covariance. A band without any power gets zeros."""
    return (values + shrinkage * values.mean(-1, keepdim=True)).rsqrt().nan_to_num(0, 0)
