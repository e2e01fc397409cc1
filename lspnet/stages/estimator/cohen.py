"""Members of Cohen's class, taken of the analytic signal."""

import torch
from torch import Tensor, nn

from lspnet import functional
from lspnet.options import Positive
from lspnet.stages.base import Layout

from .base import GridEstimator, window_samples


class CohenClass(GridEstimator):
    has_phase = False

    def design(self, layout: Layout) -> Tensor:
        """The time-lag kernel."""
        raise NotImplementedError

    def build(self, layout: Layout) -> Layout:
        self.kernel = nn.Buffer(self.design(layout).float())
        return super().build(layout)

    def transform(self, x: Tensor) -> Tensor:
        return functional.cohen_distribution(
            x, self.kernel, sfreq=self.input.sfreq, freqs=self.freqs, hop=self.stride
        )


class WignerVille(CohenClass, name="wv"):
    def design(self, layout: Layout) -> Tensor:
        return torch.ones((layout.shape[-1] + 1) // 2, 1)


class SmoothedWignerVille(CohenClass, name="swvd"):
    window: Positive | None = None
    time_window: Positive | None = None

    def design(self, layout: Layout) -> Tensor:
        n_time_window = layout.samples_in("estimator.time_window", self.time_window or 0)
        return functional.smoothed_kernel(window_samples(layout, self.window, 0.5), n_time_window)


class ChoiWilliams(CohenClass, name="cwd"):
    window: Positive | None = None
    time_window: Positive | None = None
    sigma: Positive = 1.0

    def design(self, layout: Layout) -> Tensor:
        n_lag_window = n_time_window = window_samples(layout, self.window, 0.5)
        if self.time_window:
            n_time_window = layout.samples_in("estimator.time_window", self.time_window)
        return functional.choi_williams_kernel(n_lag_window, n_time_window, self.sigma)
