"""The Morlet scalogram."""

import numpy as np
from torch import Tensor

from lspnet.errors import UsageError
from lspnet.functional import morlet_scalogram
from lspnet.options import Positive
from lspnet.stages.base import Layout

from .base import GridEstimator

_MAX_SECONDS = 1000


class Morlet(GridEstimator, name="cwt"):
    n_cycles: Positive | list[Positive] = 5.0

    def build(self, layout: Layout) -> Layout:
        image = super().build(layout)
        if isinstance(self.n_cycles, list) and len(self.n_cycles) != len(image.freqs):
            raise UsageError(
                f"estimator.n_cycles has {len(self.n_cycles)} values, for {len(image.freqs)} "
                "frequencies. Give one for all, or one for each."
            )
        for freq, n_cycles in self._cycles():
            if n_cycles > _MAX_SECONDS * freq:
                raise UsageError(
                    f"A wavelet of {n_cycles:g} cycles at {freq:g} Hz would last over "
                    f"{_MAX_SECONDS} s. Raise estimator.fmin above 0, or lower estimator.n_cycles."
                )
        return image

    def _cycles(self) -> list[tuple[float, float]]:
        freqs = self.grid.freqs
        return list(zip(freqs, np.broadcast_to(self.n_cycles, len(freqs)).tolist(), strict=True))

    def warnings(self) -> list[str]:
        duration = self.input.duration
        if not (long := [pair for pair in self._cycles() if pair[1] > duration * pair[0]]):
            return []
        (lowest, n_cycles), limit = long[0], long[-1][1] / duration
        return [
            f"At {lowest:g} Hz, {n_cycles:g} cycles last {n_cycles / lowest:.3g} s, and "
            f"the trial {duration:.3g} s, so power below {limit:.3g} Hz reads "
            "too low. Raise estimator.fmin, or lower estimator.n_cycles."
        ]

    def transform(self, x: Tensor) -> Tensor:
        return morlet_scalogram(
            x,
            sfreq=self.input.sfreq,
            freqs=self.output.freqs,
            n_cycles=self.n_cycles,
            hop=self.stride,
        )
