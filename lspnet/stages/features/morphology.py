"""A trial's spectrum on a logarithmic axis, and the shape of its waves."""

import math
from dataclasses import replace

import torch
from torch import Tensor, nn

from lspnet.functional import morlet_scalogram
from lspnet.functional.precision import full_precision
from lspnet.options import Count, Positive
from lspnet.stages.base import Layout

from .base import Features, Standardiser, typical_size

_SCALES = (0.004, 0.008, 0.016, 0.032, 0.064, 0.128)  # seconds, from spikes to slow waves
_SHAPES = ("skewness", "asymmetry", "kurtosis")
_KNEE = 1e-3


class Morphology(Features, name="morphology"):
    """For each channel, the mean and the geometric mean of Morlet power, and wave shapes.

    Power cannot tell a spike from its mirror image, or a sharp rise from a sharp fall. The
    skewness of the slope and of the curvature can, so they are taken at several time scales.
    They change sign with the recording's polarity.
    """

    fmin: Positive = 0.3
    fmax: Positive = 80.0
    per_octave: Count = 6

    accepts = ("signal",)

    @property
    def uses_labels(self) -> bool:
        return False

    def build(self, layout: Layout) -> Layout:
        n_channels, n_times = layout.shape
        highest = min(self.fmax, 0.46 * layout.sfreq)
        n_octaves = max(0, math.log2(highest / max(self.fmin, 2 / layout.duration)))
        steps = range(math.floor(n_octaves * self.per_octave), -1, -1)
        self.freqs = [highest * 2 ** (-step / self.per_octave) for step in steps]
        span = min(4, layout.duration / 2)
        self.n_cycles = [min(14.0, max(3.0, freq * span)) for freq in self.freqs]
        self.stride = max(1, round(min(0.05, layout.duration / 16) * layout.sfreq))

        fitting = [s for s in _SCALES if 0.6 <= s * layout.sfreq <= n_times / 16]
        self.scales = fitting or [1 / layout.sfreq]
        sigmas = torch.tensor(self.scales).unsqueeze(1) * layout.sfreq
        reach = min(math.ceil(4 * sigmas.max()), (n_times - 1) // 2)
        offsets = torch.arange(-reach, reach + 1) / sigmas
        bell = torch.exp(-(offsets**2) / 2)
        spread = (offsets**2 * bell).sum(1, keepdim=True) / bell.sum(1, keepdim=True)
        derivatives = torch.cat([offsets * bell, (offsets**2 - spread) * bell])
        self.derivatives = nn.Buffer(derivatives.unsqueeze(1), persistent=False)

        n_features = 2 * len(self.freqs) + len(_SHAPES) * len(derivatives)
        self.typical = nn.Buffer(torch.ones(n_channels, 2 * len(self.freqs)))
        self.standardise = Standardiser(n_channels, n_features)
        return replace(layout, kind="vector", shape=(n_channels * n_features,))

    def working_size(self) -> int:
        rows = len(self.derivatives) + len(self.freqs) // self.stride
        return rows * math.prod(self.input.shape)

    def prepare(self, x: Tensor) -> Tensor:
        power = morlet_scalogram(
            x, sfreq=self.input.sfreq, freqs=self.freqs, n_cycles=self.n_cycles, hop=self.stride
        )
        mean = power.mean(-1, keepdim=True)
        relative = power / torch.where(mean > 0, mean, 1)
        geometric = mean * (relative + _KNEE).log().mean(-1, keepdim=True).exp()

        with full_precision(x):
            waves = nn.functional.conv1d(x.flatten(0, 1).unsqueeze(1), self.derivatives)
        size = waves.square().mean(-1, keepdim=True).sqrt()
        waves = (waves / torch.where(size > 0, size, 1)).unflatten(0, (-1, x.shape[1]))
        squares = waves.square()
        shapes = [
            (3 * (squares * waves).mean(-1)).asinh(),
            (squares * waves.sign()).mean(-1),
            squares.square().mean(-1).clamp(min=1).log(),
        ]
        return torch.cat([mean.squeeze(-1), geometric.squeeze(-1), *shapes], -1)

    def _compress(self, prepared: Tensor) -> Tensor:
        power, shapes = prepared.tensor_split([self.typical.shape[1]], -1)
        return torch.cat([(power / self.typical / _KNEE).asinh(), shapes], -1)

    def learn(self, prepared: Tensor, y: Tensor) -> None:
        power = prepared[..., : self.typical.shape[1]]
        self.typical.copy_(typical_size(power.movedim(0, -1)).nan_to_num(1))
        self.standardise.fit(self._compress(prepared))

    def finish(self, prepared: Tensor) -> Tensor:
        return self.standardise(self._compress(prepared)).flatten(1)

    def feature_names(self) -> list[str]:
        names = [
            f"{kind} power at {f:.3g} Hz" for kind in ("mean", "geometric mean") for f in self.freqs
        ]
        names += [
            f"{shape} of the {derivative} at {1000 * scale:.3g} ms"
            for shape in _SHAPES
            for derivative in ("slope", "curvature")
            for scale in self.scales
        ]
        return [f"{channel}: {name}" for channel in self.input.ch_names for name in names]
