"""The seizure paper's features, ranked and optionally selected."""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor, nn

from lspnet import functional
from lspnet.errors import UsageError
from lspnet.options import Count, Positive
from lspnet.stages.base import Layout

from .base import Features, Standardiser, typical_size
from .ranking import rank_features

_FLUX_SECONDS = 2.95  # the paper's frames of 512 samples
_KNEE = 0.01


class Descriptors(Features, name="descriptors"):
    """For each channel, 16 descriptors of an image, or with estimator=none 17 of the waveform."""

    split: Positive = 4.0
    flux_lag: Positive | None = None
    compress: bool = True
    select: Count | None = None

    accepts = ("image", "signal")

    @property
    def uses_labels(self) -> bool:
        return bool(self.select)

    def build(self, layout: Layout) -> Layout:
        layout.check_frequency("features.split", self.split)
        of_image = layout.kind == "image"
        degrees = functional.IMAGE_DESCRIPTORS if of_image else functional.SIGNAL_DESCRIPTORS
        several = len(layout.ch_names) > 1
        self.names = [f"{ch}: {d}" if several else d for ch in layout.ch_names for d in degrees]
        n_features = len(self.names)
        if (self.select or 0) > n_features:
            raise UsageError(
                f"features.select={self.select}, but there are {n_features} features. Lower it."
            )
        has_unit = torch.tensor([self.compress and degree > 0 for degree in degrees.values()])
        self.compressed = nn.Buffer(has_unit.repeat(layout.shape[0]), persistent=False)
        self.freqs = nn.Buffer(torch.tensor(layout.freqs), persistent=False)
        self.typical = nn.Buffer(torch.ones(n_features))
        self.standardise = Standardiser(n_features)
        self.ranking = nn.Buffer(torch.arange(n_features))
        self.gains = nn.Buffer(torch.zeros(n_features, dtype=torch.float64))
        return replace(layout, kind="vector", shape=(self.select or n_features,))

    def prepare(self, x: Tensor) -> Tensor:
        if self.input.kind == "image":
            lag = max(1, round((self.flux_lag or 0) / self.input.frame_step))
            return functional.image_descriptors(
                x, freqs=self.freqs, split=self.split, lag=lag
            ).flatten(1)
        sfreq = self.input.sfreq
        n_frame = round((2 * self.flux_lag if self.flux_lag else _FLUX_SECONDS) * sfreq)
        return functional.signal_descriptors(
            x, sfreq=sfreq, split=self.split, n_frame=n_frame
        ).flatten(1)

    def _compress(self, values: Tensor) -> Tensor:
        relative = values / self.typical
        return torch.where(self.compressed, (relative / _KNEE).asinh(), relative)

    def learn(self, prepared: Tensor, y: Tensor) -> None:
        self.typical.copy_(typical_size(prepared.T).nan_to_num(1))
        self.standardise.fit(self._compress(prepared))
        ranking, gains = rank_features(
            self.scaled(prepared).double().cpu().numpy(), self.target.levels(y.cpu().numpy())[0]
        )
        self.ranking.copy_(torch.from_numpy(ranking))
        self.gains.copy_(torch.from_numpy(gains))

    def scaled(self, prepared: Tensor) -> Tensor:
        """Every feature, selected or not, as the model would see it."""
        return self.standardise(self._compress(prepared))

    def finish(self, prepared: Tensor) -> Tensor:
        scaled = self.scaled(prepared)
        return (
            scaled.index_select(1, self.ranking.narrow(0, 0, self.select))
            if self.select
            else scaled
        )

    def feature_names(self) -> list[str]:
        return [self.names[i] for i in self.ranking[: self.select]] if self.select else self.names

    def findings(self) -> dict[str, Any]:
        rows = [{"feature": self.names[i], "gain": float(self.gains[i])} for i in self.ranking]
        return {"feature_ranking": rows}
