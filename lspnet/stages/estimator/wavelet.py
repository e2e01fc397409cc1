"""The Morlet scalogram."""

from torch import Tensor

from lspnet.errors import UsageError
from lspnet.functional import morlet_scalogram
from lspnet.options import Positive
from lspnet.stages.base import Layout

from .base import GridEstimator

_MAX_SECONDS = 1000


class Morlet(GridEstimator, name="cwt"):
    n_cycles: Positive = 5.0

    def build(self, layout: Layout) -> Layout:
        image = super().build(layout)
        if self.n_cycles > _MAX_SECONDS * image.freqs[0]:
            raise UsageError(
                f"A wavelet of {self.n_cycles:g} cycles at {image.freqs[0]:g} Hz would last over "
                f"{_MAX_SECONDS} s. Raise estimator.fmin above 0, or lower estimator.n_cycles."
            )
        return image

    def warnings(self) -> list[str]:
        lowest, duration = self.output.freqs[0], self.input.duration
        if self.n_cycles / lowest <= duration:
            return []
        return [
            f"At {lowest:g} Hz, {self.n_cycles:g} cycles last {self.n_cycles / lowest:.3g} s, and "
            f"the trial {duration:.3g} s, so power below {self.n_cycles / duration:.3g} Hz reads "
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
