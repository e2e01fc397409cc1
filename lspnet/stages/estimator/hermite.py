"""The spectrogram with Hermite tapers that are chosen for each frequency."""

import math
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from lspnet.lsp.hermite import geometric_weights, hermite_tapers
from lspnet.nn import HermiteSpectrogram
from lspnet.options import Count, Positive
from lspnet.stages.base import Layout

from .base import GridEstimator


class Hermite(GridEstimator, name="hermite"):
    """The tapers have the least error of log power, in a mean of ``n_average`` trials."""

    n_average: Count = 4
    max_smoothing: Positive | None = None

    @property
    def uses_labels(self) -> bool:
        return False

    def build(self, layout: Layout) -> Layout:
        image = super().build(layout)
        self.layer = HermiteSpectrogram(
            layout.sfreq, layout.shape[0], layout.shape[1], image.freqs, hop=image.frame_step
        )
        return image

    def working_size(self) -> int:
        return 4 * super().working_size()

    def learn(self, prepared: Tensor, y: Tensor) -> None:
        self.layer._learn(prepared, self.n_average, self.max_smoothing or math.inf)

    def transform(self, x: Tensor) -> Tensor:
        return self.layer(x)

    def impulse_image(self) -> Tensor:
        scales, counts = (chosen.cpu().numpy() for chosen in (self.layer.scales, self.layer.counts))
        weights, n_times = geometric_weights(counts), self.input.shape[1]
        weights /= weights.sum(1, keepdims=True)
        window = (hermite_tapers(scales * self.input.sfreq, weights, n_times).values ** 2).sum(1)
        missing = n_times - 1 - window.shape[1] // 2
        return pad(torch.from_numpy(window), (missing, missing)).to(self.freqs).unsqueeze(0)

    def findings(self) -> dict[str, Any]:
        columns = (self.grid.freqs, *(values.tolist() for values in self.layer.smoothing))
        rows = zip(*columns, self.layer.counts.tolist(), strict=True)
        keys = ("freq", "seconds", "hertz", "n_estimates")
        return {"smoothing": [dict(zip(keys, row, strict=True)) for row in rows]}
