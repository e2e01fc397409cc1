"""What all time-frequency estimators share: the band, the hop, and the form of the output."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar, Literal

import torch
from torch import Tensor, nn

from lspnet.errors import UsageError
from lspnet.options import NonNegative, Positive
from lspnet.stages.base import KINDS, Kind, Layout, Stage

_MAX_FREQS = 100_000


class Estimator(Stage):
    group = "estimator"
    offers: ClassVar[tuple[Kind, ...]] = ("image",)

    def setup(self, layout: Layout, wanted: tuple[Kind, ...] = KINDS) -> Layout:
        self.kind = next((kind for kind in self.offers if kind in wanted), self.offers[0])
        return super().setup(layout)

    @property
    def tuned(self) -> bool:
        """Whether the stage's parameters train with the network."""
        return False

    def misfit(self) -> str | None:
        """Say why the fitted estimator's images of its training trials cannot be trusted."""
        return None

    def transform(self, x: Tensor) -> Tensor:
        raise NotImplementedError

    def prepare(self, x: Tensor) -> Tensor:
        return x if self.learns else self.transform(x)

    def finish(self, prepared: Tensor) -> Tensor:
        return self.transform(prepared) if self.learns else prepared


class NoEstimator(Estimator, name="none"):
    """Hands the waveform to the features."""

    offers = ("signal",)

    def transform(self, x: Tensor) -> Tensor:
        return x


class GridEstimator(Estimator):
    """An estimator whose output is an image on a regular grid of frequencies and times."""

    fmin: NonNegative | None = None
    fmax: Positive | Literal["nyquist"] | None = None
    fstep: Positive | None = None
    hop: Positive | None = None

    has_phase: ClassVar[bool] = True  # whether its window in time resolves a frequency

    def __post_init__(self) -> None:
        super().__post_init__()
        self.given_freqs: Sequence[float] = ()  # in place of the regular grid; set before setup

    def impulse_image(self) -> Tensor:
        """Return what each sample adds to a point: (n_channels or 1, n_freqs, 2 n_times - 1).

        That is the image of an impulse, with a frame at every sample, times the rate.
        """
        (n_channels, n_times), every_sample = self.input.shape, copy.copy(self)
        every_sample.stride = 1
        impulse = self.freqs.new_zeros(1, n_channels if self.learns else 1, 2 * n_times - 1).float()
        impulse[..., n_times - 1] = 1
        return every_sample.transform(impulse)[0].flip(-1).double() * self.input.sfreq

    def image(self, x: Tensor) -> Tensor:
        """The output on the grid, also where the next stage takes it in another form."""
        return self(x)

    def keep_to(self, layout: Layout) -> None:
        """Take the pass band where no band was given: scaling would undo a filter's damping."""
        low, high = layout.passband
        if self.fmax is None and (high < min(40, layout.sfreq / 2) or low >= 40):
            self.fmax = min(high, layout.sfreq / 2)
        if self.fmin is None and low > 1:
            self.fmin = low

    def build(self, layout: Layout) -> Layout:
        n_channels, n_times = layout.shape
        nyquist = layout.sfreq / 2
        fmax = nyquist if self.fmax == "nyquist" else self.fmax or min(40, nyquist)
        layout.check_frequency("estimator.fmax", fmax)
        self.highest = max(self.given_freqs, default=fmax)
        freqs = torch.tensor(self.given_freqs, dtype=torch.float64)
        freqs = freqs if len(freqs) else self._regular_freqs(layout, fmax)
        self.freqs = nn.Buffer(freqs, persistent=False)
        self.stride = max(1, round((self.hop or min(layout.duration / 32, 0.125)) * layout.sfreq))
        self.grid = replace(
            layout,
            kind="image",
            shape=(n_channels, len(freqs), -(-n_times // self.stride)),
            freqs=tuple(freqs.tolist()),
            frame_step=self.stride / layout.sfreq,
        )
        return self.grid

    def _regular_freqs(self, layout: Layout, fmax: float) -> Tensor:
        fstep = self.fstep or min(max(1, round(1 / layout.duration)), fmax / 4)
        fmin = fstep if self.fmin is None else self.fmin
        layout.check_frequency("estimator.fmin", fmin)
        n_freqs = math.floor((fmax - fmin) / fstep + 1e-9) + 1
        if not 1 <= n_freqs <= _MAX_FREQS:
            raise UsageError(
                f"From {fmin:g} to {fmax:g} Hz in steps of {fstep:g} Hz there are "
                f"{max(n_freqs, 0)} frequencies, and 1 to {_MAX_FREQS} are allowed. "
                "Check estimator.fmin, estimator.fmax and estimator.fstep."
            )
        return fmin + fstep * torch.arange(n_freqs, dtype=torch.float64)


def window_samples(layout: Layout, seconds: float | None, share_of_trial: float) -> int:
    """The window asked for, or else a share of the trial, at most a second."""
    default = min(1, share_of_trial * layout.duration)
    return layout.samples_in("estimator.window", seconds or default)
