"""The spectrogram with Hermite tapers that are chosen for each frequency."""

from typing import Any

from torch import Tensor

from lspnet.nn import HermiteSpectrogram
from lspnet.options import Count
from lspnet.stages.base import Layout

from .base import GridEstimator


class Hermite(GridEstimator, name="hermite"):
    """The tapers have the least error of log power, in a mean of ``n_average`` trials."""

    n_average: Count = 4

    @property
    def uses_labels(self) -> bool:
        return False

    def build(self, layout: Layout) -> Layout:
        image = super().build(layout)
        self.layer = HermiteSpectrogram(
            layout.sfreq, *layout.shape, image.freqs, hop=image.frame_step
        )
        return image

    def working_size(self) -> int:
        return 4 * super().working_size()

    def learn(self, prepared: Tensor, y: Tensor) -> None:
        self.layer._learn(prepared, self.n_average)

    def transform(self, x: Tensor) -> Tensor:
        return self.layer(x)

    def findings(self) -> dict[str, Any]:
        columns = (self.grid.freqs, *(values.tolist() for values in self.layer.smoothing))
        rows = zip(*columns, self.layer.counts.tolist(), strict=True)
        keys = ("freq", "seconds", "hertz", "n_estimates")
        return {"smoothing": [dict(zip(keys, row, strict=True)) for row in rows]}
