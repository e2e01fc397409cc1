"""The phase-locked waveform, with band power beside it."""

import math
from dataclasses import replace

import torch
from torch import Tensor, nn

from lspnet.functional.covariance import apply_to_eigenvalues
from lspnet.functional.precision import full_precision
from lspnet.options import NonNegative, Positive
from lspnet.stages.base import Layout

from .base import Features, typical_size

_BAND_EDGES = (4.0, 8.0, 13.0)  # between delta, theta, alpha and beta


class Waveform(Features, name="waveform"):
    """Signed cosine coefficients within a band, and the log power in the classical bands.

    Artefacts are tamed, not rejected: a channel louder than usual is turned down to its usual
    level, channels are whitened, and each trial's coefficients get unit norm.
    """

    fmin: NonNegative = 0.0
    fmax: Positive = 30.0
    shrinkage: Positive = 0.1
    power_weight: NonNegative = 0.25

    accepts = ("signal",)

    @property
    def uses_labels(self) -> bool:
        return False

    def build(self, layout: Layout) -> Layout:
        layout.check_frequency("features.fmax", self.fmax)
        n_channels, n_times = layout.shape
        n_orders = min(max(1, math.floor(2 * self.fmax * layout.duration)), n_times - 1)
        lowest = 0 if layout.has_offset else 1
        first = min(max(lowest, math.floor(2 * self.fmin * layout.duration)), n_orders)
        orders = torch.arange(first, n_orders + 1, dtype=torch.float64)
        cosines = torch.cos(torch.outer(torch.arange(n_times) + 0.5, orders) * math.pi / n_times)
        cosines[:, orders == 0] *= 0.5**0.5  # to the norm of the others
        self.cosines = nn.Buffer(cosines.float(), persistent=False)
        freqs = (orders / (2 * layout.duration)).float()
        # Evoked activity is slow, so the upper half of the band counts for less.
        self.roll_off = nn.Buffer((1 + (2 * freqs / self.fmax) ** 4).rsqrt(), persistent=False)
        band = torch.bucketize(freqs, torch.tensor(_BAND_EDGES))
        members = (band.unsqueeze(1) == band.unique()).float()
        self.bands = nn.Buffer(members / members.sum(0), persistent=False)

        n_features = len(orders) + members.shape[1]
        self.usual = nn.Buffer(torch.ones(n_channels, 1))
        self.whitening = nn.Buffer(torch.zeros(n_channels, n_channels))
        self.mean = nn.Buffer(torch.zeros(n_channels, n_features))
        self.gain = nn.Buffer(torch.ones(n_features))
        return replace(layout, kind="vector", shape=(n_channels * n_features,))

    def prepare(self, x: Tensor) -> Tensor:
        with full_precision(x):
            return x @ self.cosines

    def _tamed(self, coefficients: Tensor) -> Tensor:
        levels = coefficients.norm(dim=-1, keepdim=True)
        return coefficients * self.usual / torch.maximum(levels, self.usual)

    def _features(self, coefficients: Tensor) -> Tensor:
        with full_precision(coefficients):
            white = self.whitening @ self._tamed(coefficients)
            power = white.square() @ self.bands
        return torch.cat([_unit_norm(white) * self.roll_off, (power + 1e-3).log()], -1)

    def learn(self, prepared: Tensor, y: Tensor) -> Tensor:
        self.usual.copy_(typical_size(prepared.norm(dim=-1).T).nan_to_num(1).unsqueeze(1))
        tamed = self._tamed(prepared).double()
        samples = _unit_norm(tamed).transpose(0, 1).flatten(1)
        whitening = apply_to_eigenvalues(
            samples @ samples.T, lambda v: (v + self.shrinkage * v.mean()).rsqrt().nan_to_num(0, 0)
        )
        self.whitening.copy_((whitening / (whitening @ tamed).square().mean().sqrt()).nan_to_num(0))

        features = self._features(prepared)
        self.mean.copy_(features.mean(0))
        # One gain for each kind of feature: a gain for each feature would undo the weighting.
        sizes = [len(self.roll_off), self.bands.shape[1]]
        variances = features.var(0, correction=0).split(sizes, 1)
        for gain, variance, weight in zip(
            self.gain.split(sizes), variances, (1, self.power_weight), strict=True
        ):
            total = float(variance.sum())
            gain.fill_(weight * math.sqrt(self.mean.numel() / total) if total > 1e-10 else 0)
        return self._scaled(features)

    def _scaled(self, features: Tensor) -> Tensor:
        return ((features - self.mean) * self.gain).flatten(1)

    def finish(self, prepared: Tensor) -> Tensor:
        return self._scaled(self._features(prepared))


def _unit_norm(trials: Tensor) -> Tensor:
    norms = trials.norm(dim=(1, 2), keepdim=True)
    return trials / torch.where(norms > 0, norms, 1)
