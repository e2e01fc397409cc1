"""Spectrograms with the classical taper sets."""

from typing import ClassVar

from torch import Tensor, nn

from lspnet import functional
from lspnet.errors import UsageError
from lspnet.options import Count, Positive
from lspnet.stages.base import Layout

from .base import GridEstimator, window_samples


class FixedTapers(GridEstimator):
    window: Positive | None = None

    share_of_trial: ClassVar[float]

    def design(self, n_window: int) -> tuple[Tensor, Tensor]:
        raise NotImplementedError

    def build(self, layout: Layout) -> Layout:
        n_window = window_samples(layout, self.window, self.share_of_trial)
        try:
            tapers, weights = self.design(n_window)
        except ValueError as error:
            raise UsageError(f"{error} See estimator.n_tapers and estimator.window.") from error
        self.tapers, self.weights = nn.Buffer(tapers.float()), nn.Buffer(weights.float())
        return super().build(layout)

    def transform(self, x: Tensor) -> Tensor:
        return functional.multitaper_spectrogram(
            x, self.tapers, self.weights, sfreq=self.input.sfreq, freqs=self.freqs, hop=self.stride
        )


class Hann(FixedTapers, name="hann"):
    share_of_trial = 0.25

    def design(self, n_window: int) -> tuple[Tensor, Tensor]:
        return functional.hann_tapers(n_window)


class Welch(FixedTapers, name="wosa"):
    n_tapers: Count = 8

    share_of_trial = 1.0

    def design(self, n_window: int) -> tuple[Tensor, Tensor]:
        return functional.wosa_tapers(n_window, self.n_tapers)


class Slepian(FixedTapers, name="dpss"):
    n_tapers: Count = 3

    share_of_trial = 0.5

    def design(self, n_window: int) -> tuple[Tensor, Tensor]:
        return functional.dpss_tapers(n_window, self.n_tapers)
