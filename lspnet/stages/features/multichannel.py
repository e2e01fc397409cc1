"""The power of each channel, beside how the channels vary together."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, cast

import torch
from scipy import special
from torch import Tensor, nn

from lspnet.options import Count, Positive
from lspnet.stages.base import Layout, Stage
from lspnet.stages.chain import set_up
from lspnet.stages.estimator import Estimator

from .bands import Bands, Unsuitable, usable_bands
from .base import Features, explained_squares
from .power import Power
from .tangent import Tangent

_BANDS = [list(band) for band in pairwise((1.0, 4.0, 8.0, 12.0, 16.0, 20.0, 25.0, 32.0, 45.0))]
_TIME_BINS = 4
_AT_ONCE = 2**22  # values of the images
_SPREAD = 0.3  # of each covariance feature; a network that starts nearly linear overfits less
# The variance of all powers together, in shares of that of the covariances: whatever the target,
# and what those that tell it get besides, at most.
_LEAST_SHARE, _EARNED_SHARE = 0.01, 0.25
_BY_CHANCE = 0.2  # powers that are expected to pass for telling, where none is
_MOST_VARIANCE = 9.0  # of one power, in that of one covariance feature


class Multichannel(Features, name="multichannel"):
    """Joins `Power` of the estimator's output with `Tangent` of the waveforms.

    It takes the estimator in, because the covariances need the waveforms. ``prepare`` gives a row
    that holds what each of the two can do without learning.

    The powers are many and noisy, and would swamp the covariances. So they count little, except
    those that tell the target in the training trials, as at a burst whose time differs by class.
    """

    time_bins: Count | None = None
    knee: Positive = 0.3
    bands: Bands | None = None

    accepts = ("signal",)
    parts = ("estimator",)

    def adopt(self, parts: Sequence[Stage], earlier: Sequence[Stage]) -> None:
        super().adopt(parts, earlier)
        self.estimator = cast(Estimator, parts[0])

    def build(self, layout: Layout) -> Layout:
        is_image = self.estimator.offers[0] == "image"
        time_bins = self.time_bins or (_TIME_BINS if is_image else None)
        self.power = Power(time_bins=time_bins, knee=self.knee)
        self.n_powers = math.prod(set_up([self.estimator, self.power], layout, ("vector",)).shape)
        try:
            bands = self.bands or usable_bands(layout, _BANDS)
        except Unsuitable:
            bands = [[0.0, layout.sfreq / 2]]
        self.tangent = Tangent(bands=bands)
        (n_entries,) = self.tangent.setup(layout).shape
        self.first_shape = layout.shape if self.estimator.learns else self.power.output.shape
        self.weights = nn.Buffer(torch.ones(self.n_powers))
        return replace(layout, kind="vector", shape=(self.n_powers + n_entries,))

    def working_size(self) -> int:
        return sum(part.working_size() for part in (self.estimator, self.tangent))

    def _binned(self, x: Tensor) -> Tensor:
        return self.power.prepare(self.estimator(x))

    def prepare(self, x: Tensor) -> Tensor:
        first = x if self.estimator.learns else self._binned(x)
        return torch.cat([first.flatten(1), self.tangent.prepare(x).flatten(1)], 1)

    def _apart(self, prepared: Tensor) -> tuple[Tensor, Tensor]:
        shapes = self.first_shape, self.tangent.prepared_shape
        first, second = prepared.split([math.prod(shape) for shape in shapes], 1)
        return first.unflatten(1, shapes[0]), second.unflatten(1, shapes[1])

    def _joined(self, powers: Tensor, entries: Tensor) -> Tensor:
        return torch.cat([powers.flatten(1) * self.weights, entries], 1) * _SPREAD

    def learn(self, prepared: Tensor, y: Tensor) -> Tensor:
        first, covariances = self._apart(prepared)
        if self.estimator.learns:
            self.estimator.fit(first, y)
            batches = first.split(1 + _AT_ONCE // self.estimator.working_size())
            first = torch.cat([self._binned(batch) for batch in batches])
        powers, entries = self.power.learn(first, y), self.tangent.learn(covariances, y)
        self.weights.copy_(self._variances(powers.flatten(1), y, entries.shape[1]).sqrt())
        return self._joined(powers, entries)

    def _variances(self, powers: Tensor, y: Tensor, n_entries: int) -> Tensor:
        """Share out the variance by how far each power's analysis of variance exceeds chance."""
        centred, columns = powers - powers.mean(0), self.target.columns(y).to(powers.dtype)
        statistics = explained_squares(centred, columns) / centred.square().mean(0).clamp(min=1e-6)
        threshold = special.chdtri(max(1, columns.shape[1] - 1), _BY_CHANCE / self.n_powers)
        telling = (1 - threshold / statistics).clamp(min=0)
        earned = telling * _EARNED_SHARE * n_entries / telling.sum().clamp(min=1)
        return _LEAST_SHARE * n_entries / self.n_powers + earned.clamp(max=_MOST_VARIANCE)

    def finish(self, prepared: Tensor) -> Tensor:
        first, covariances = self._apart(prepared)
        binned = self._binned(first) if self.estimator.learns else first
        return self._joined(self.power.finish(binned), self.tangent.finish(covariances))

    def feature_names(self) -> list[str]:
        return self.power.feature_names() + self.tangent.feature_names()

    def findings(self) -> dict[str, Any]:
        return self.estimator.findings()
