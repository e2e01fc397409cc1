"""Spatial filters and class templates, for responses that are locked to a code or a flicker."""

import math
from dataclasses import field, replace
from typing import Annotated

import torch
from pydantic import Field
from torch import Tensor, nn

from lspnet.errors import UsageError
from lspnet.functional.precision import full_precision
from lspnet.options import Count, NonNegative, Positive
from lspnet.stages.base import Layout

from .base import Features

_NOISE_MARGIN = 1.25  # on the spread of the eigenvalues that noise alone gives
_SHRINKAGE = 0.02  # times the channels over the degrees of freedom
_MAX_SOURCES = 64  # the filters' cost grows with the cube
_ROWS_FOR_AXES = 6000  # trials times frequencies
_SMOOTHING = 3.0  # Hz, of the weight of each frequency


class Templates(Features, name="templates"):
    """Correlates the spatially filtered trial with each filtered class mean.

    As in TDCA, the filters maximise the scatter of the class means against that within classes.
    They are found in overlapping bands of the spectrum, where a complex filter stands for delayed
    copies of the channels. Each filter and frequency is weighted by how far it rises above noise,
    which chooses the bands and the number of filters. The result is the mean over ``widths``.
    """

    fmin: NonNegative = 0.0
    fmax: Positive = 100.0
    widths: Annotated[list[Positive], Field(min_length=1)] = field(
        default_factory=lambda: [8.0, 16.0, 32.0]
    )
    n_filters: Count = 3

    accepts = ("signal",)

    def build(self, layout: Layout) -> Layout:
        layout.target.require_classes("features=templates", "Use features=waveform.")
        n_channels, n_times = layout.shape
        step = layout.sfreq / (2 * n_times)
        self.first = max(1, math.ceil(self.fmin / step))
        self.n_freqs = min(n_times, math.floor(self.fmax / step)) - self.first + 1
        if self.n_freqs < 2:
            raise UsageError(
                f"{layout.duration:g} s trials do not resolve {self.fmin:g} to {self.fmax:g} Hz. "
                "Raise features.fmax or data.tmax."
            )
        freqs = step * torch.arange(self.n_freqs)
        # Each frequency lies in two neighbouring triangular bands of each width.
        places = torch.stack([freqs / max(width, 2 * step) for width in self.widths])
        counts = places[:, -1].long() + 2
        lower = places.long() + (counts.cumsum(0) - counts).unsqueeze(1)
        bands = torch.stack([lower, lower + 1], 1).flatten(0, 1)
        shares = torch.stack([1 - places % 1, places % 1], 1).flatten(0, 1)
        members = torch.zeros(int(counts.sum()), self.n_freqs).scatter_(0, bands, shares)
        self.bands, self.shares, self.members = (
            nn.Buffer(table, persistent=False) for table in (bands.T, shares.T, members)
        )
        smoothing = torch.exp(-(((freqs - freqs.unsqueeze(1)) / _SMOOTHING) ** 2) / 2)
        self.smoothing = nn.Buffer(smoothing / smoothing.sum(1, keepdim=True), persistent=False)

        self.n_kept, n_classes = min(self.n_filters, n_channels), len(layout.class_names)
        n_outputs = 2 * len(bands) * self.n_kept  # real and imaginary parts
        self.centre = nn.Buffer(torch.zeros(self.n_freqs, 2 * n_channels))
        self.filters = nn.Buffer(torch.zeros(self.n_freqs, 2 * n_channels, n_outputs))
        size = self.n_freqs * n_outputs // len(self.widths)
        self.templates = nn.Buffer(torch.zeros(len(self.widths), size, n_classes))
        return replace(layout, kind="vector", shape=(n_classes,))

    def working_size(self) -> int:
        return self.n_freqs * (4 * self.filters.shape[1] + 2 * self.filters.shape[2])

    def prepare(self, x: Tensor) -> Tensor:
        """Return spectra (n_trials, n_freqs, 2 n_channels): real and imaginary parts in turn."""
        with full_precision(x):
            # Differencing levels the 1/f slope, so that slow waves do not leak into other bands.
            spectrum = torch.fft.rfft(x.diff(), 2 * x.shape[-1])
        parts = torch.view_as_real(spectrum).narrow(2, self.first, self.n_freqs)
        return parts.transpose(1, 2).flatten(2)

    def learn(self, prepared: Tensor, y: Tensor) -> None:
        with full_precision(prepared):
            self._learn(prepared, nn.functional.one_hot(y, self.output.shape[0]).T.float())

    def _learn(self, x: Tensor, members: Tensor) -> None:
        self.centre.copy_(x.mean(0))
        axes = _leading_axes(x, self.centre, max(_MAX_SOURCES, self.n_kept))
        x = x - self.centre if axes is None else (x @ axes).sub_(self.centre @ axes)
        levels = x.square().mean((0, 2)).rsqrt().nan_to_num(0, 0).view(-1, 1)
        x *= levels
        x *= x.flatten(1).norm(dim=1).reciprocal().nan_to_num(0, 0).view(-1, 1, 1)  # loud trials
        counts = members.sum(1).view(-1, 1, 1)
        means = (members @ x.flatten(1)).view(-1, *x.shape[1:]) / counts.clamp(min=1)
        x -= (members.T @ means.flatten(1)).view_as(x)
        n_within, n_between = max(1, len(x) - len(means)), len(means) - 1
        within = _cross_spectra(x) / n_within
        between = _cross_spectra(means * counts.sqrt()) / n_between

        filters, gains = self._band_filters(within, between, n_within, n_between)
        if not gains.any():
            self.templates.zero_()
            return
        filters, gains = (own[self.bands].flatten(1, 2) for own in (filters, gains))
        noise, signal = (
            self.smoothing @ ((filters @ own) * filters.conj()).real.sum(2)
            for own in (within, between)
        )
        weights = gains * (1 - noise / signal).clamp(min=0) / noise
        weights = weights.nan_to_num(0, 0) * self.shares.repeat_interleave(self.n_kept, 1)
        filters = _as_real(filters * weights.sqrt().unsqueeze(2))
        self.templates.copy_(self._project(means, filters).mT)
        self.filters.copy_((filters if axes is None else axes @ filters) * levels.unsqueeze(2))

    def _band_filters(
        self, within: Tensor, between: Tensor, n_within: int, n_between: int
    ) -> tuple[Tensor, Tensor]:
        """Return each band's filters (n_bands, n_filters, n_channels), and their Wiener gains."""
        n_channels, widths = within.shape[-1], self.members.sum(1, keepdim=True).clamp(min=1e-9)
        within, between = (
            torch.view_as_complex(
                torch.tensordot(self.members / widths, torch.view_as_real(own), 1).double()
            )
            for own in (within, between)
        )
        # The zero padding makes neighbouring frequencies count by half.
        n_free = (widths**2 / self.members.square().sum(1, keepdim=True) / 2).nan_to_num(1, 1)
        power = within.diagonal(dim1=1, dim2=2).real.mean(1, keepdim=True)
        ridge = (_SHRINKAGE * n_channels / (n_free * n_within) + 1e-4) * power + 1e-8 * power.max()
        ridges = torch.diag_embed(ridge.clamp(min=1e-30).expand(-1, n_channels))
        root = torch.linalg.cholesky_ex(within + ridges).L
        identity = torch.eye(n_channels, dtype=root.dtype, device=root.device)
        whitening = torch.linalg.solve_triangular(root, identity, upper=False)
        # On CUDA, a batch in complex64 is reported to come out wrong: PyTorch's issue 192483.
        precision = torch.complex128 if root.is_cuda else torch.complex64
        ratios, axes = torch.linalg.eigh((whitening @ between @ whitening.mH).to(precision))
        ratios, axes = ratios.float(), axes.to(torch.complex64)
        # Wachter's law gives the largest ratio that noise alone reaches.
        of_between, of_within = (n_channels / (n_free * n) for n in (n_between, n_within))
        of_within = of_within.clamp(max=0.5)  # the shrinkage bounds it
        spread = (of_between + of_within - of_between * of_within).sqrt()
        edge = ((1 + _NOISE_MARGIN * spread) / (1 - of_within)) ** 2
        gains = (1 - edge / ratios[:, -self.n_kept :].clamp(min=1e-9)).clamp(min=0)
        return axes.mH[:, -self.n_kept :] @ whitening.to(axes.dtype), gains

    def _project(self, x: Tensor, filters: Tensor) -> Tensor:
        """Return the filtered spectra (n_widths, n_trials, size), each of unit length."""
        filtered = (x.transpose(0, 1) @ filters).unflatten(2, (len(self.widths), -1))
        return nn.functional.normalize(filtered.permute(2, 1, 0, 3).flatten(2), dim=2, eps=1e-20)

    def finish(self, prepared: Tensor) -> Tensor:
        with full_precision(prepared):
            projected = self._project(prepared - self.centre, self.filters)
            correlations = (projected @ self.templates).mean(0)
        return correlations * math.sqrt(self.output.shape[0])

    def feature_names(self) -> list[str]:
        return [f"template of {name}" for name in self.input.class_names]


def _leading_axes(x: Tensor, centre: Tensor, n_axes: int) -> Tensor | None:
    """For a dense cap, map the channels' real and imaginary parts to their principal components."""
    n_channels = x.shape[2] // 2
    if n_channels <= n_axes:
        return None
    x = x[:: max(1, len(x) * x.shape[1] // _ROWS_FOR_AXES)] - centre
    levels = x.square().mean((0, 2), keepdim=True).rsqrt().nan_to_num(0, 0)
    rows = (x * levels).reshape(-1, n_channels, 2).mT.flatten(0, 1)
    axes = torch.linalg.eigh((rows.T @ rows).double()).eigenvectors[:, -n_axes:]
    return torch.kron(axes.float().contiguous(), torch.eye(2, device=x.device))


def _cross_spectra(x: Tensor) -> Tensor:
    """Sum (n_freqs, n_channels, n_channels) over the trials of ``x``."""
    spectra = torch.view_as_complex(x.unflatten(2, (-1, 2))).transpose(0, 1)
    return spectra.mT @ spectra.conj()


def _as_real(filters: Tensor) -> Tensor:
    """From complex (n_freqs, n_out, n_channels) to real (n_freqs, 2 n_channels, 2 n_out)."""
    real, imag = filters.real.mT, filters.imag.mT
    rows = [torch.stack(parts, 3).flatten(2) for parts in ((real, imag), (-imag, real))]
    return torch.stack(rows, 2).flatten(1, 2)
