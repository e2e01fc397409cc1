"""A fitted estimator's images as a true density, and the points that the edges do not decide."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from lspnet.errors import UsageError
from lspnet.functional.filterbank import filter_bank_parts
from lspnet.stages.base import Layout

from .base import GridEstimator
from .hermite import Hermite

# The share of a valid point's window that may lie beyond an end of the trial. The step to the zeros
# there leaks slow waves into every frequency, so it is small. Whitened trials have no such step.
_OUTSIDE, _OUTSIDE_IF_WHITENED = 1e-3, 0.02
_LEAST_INSIDE = 0.1  # that a point is corrected for
_NEGLIGIBLE = 1e-11  # of a window's peak


class Density:
    """Maps trials to their one-sided density, with each frame corrected for the edges.

    A frame is divided by what white noise would give there. That makes up for the part of its
    window that lies outside the trial, and for the trial's mean, which is taken off.
    """

    def __init__(self, estimator: GridEstimator, demeans: bool = True) -> None:
        self.estimator, self.layout, self.demeans = estimator, estimator.grid, demeans
        n_times, sfreq = estimator.input.shape[1], estimator.input.sfreq
        with torch.no_grad():
            self.window = estimator.impulse_image()
        is_whitened = isinstance(estimator, Hermite)
        sizes = self.window.abs().mean(0)
        beyond = sizes.cumsum(1)[:, : n_times - 1] / sizes.sum(1, keepdim=True)
        reaches = (
            (beyond > (_OUTSIDE_IF_WHITENED if is_whitened else _OUTSIDE)).sum(1).cpu().numpy()
        )
        centres = np.arange(0, n_times, estimator.stride)
        self.margins = reaches / sfreq  # seconds that a valid point keeps from both ends
        self.valid = np.minimum(centres, n_times - 1 - centres) >= reaches[:, None]
        self.gains = self.window.new_tensor(2.0).float() if is_whitened else self._gains(centres)

    @torch.no_grad()
    def _gains(self, centres: np.ndarray) -> Tensor:
        n_times, sums = self.estimator.input.shape[1], pad(self.window.cumsum(2), (1, 0))
        first = torch.from_numpy(n_times - 1 - centres).to(sums.device)
        inside = sums.index_select(2, first + n_times) - sums.index_select(2, first)
        constant = self.estimator.transform(sums.new_ones(1, len(sums), n_times).float())[0]
        left = inside - self.demeans * constant * self.estimator.input.sfreq / n_times
        return (2 / left.maximum(_LEAST_INSIDE * sums[..., -1:])).nan_to_num(0, 0, 0).float()

    def __call__(self, x: Tensor) -> Tensor:
        return self.uncorrected(x) * self.gains

    def uncorrected(self, x: Tensor) -> Tensor:
        """Return the images without ``gains``, which a sum of them can take at once."""
        return self.estimator.transform(_centred(x) if self.demeans else x)

    def phases(self, x: Tensor) -> Tensor:
        """Return unit vectors (n_trials, n_channels, n_freqs, 2, n_frames), or zeros if flat."""
        parts = filter_bank_parts(_centred(x), *self._wavelets, self.estimator.stride)
        cos, sin = parts.unbind(-2)
        return parts.mul_(torch.hypot(cos, sin).clamp_(min=1e-30).reciprocal_().unsqueeze(-2))

    @cached_property
    def _wavelets(self) -> tuple[Tensor, list[int]]:
        """A wave without an offset, under the root of the window. For Morlet, that is its own."""
        if not self.estimator.has_phase:
            raise UsageError(
                f"estimator={self.estimator.name} has no phase. For itc, use hermite, cwt or hann."
            )
        window, n_times = self.window.mean(0), self.estimator.input.shape[1]
        window = window * (window > _NEGLIGIBLE * window.amax(1, keepdim=True))
        lags = torch.arange(1 - n_times, n_times, device=window.device)
        reaches = (lags.abs() * (window > 0)).amax(1).tolist()
        angles = torch.outer(self.estimator.freqs, lags) * (
            2 * torch.pi / self.estimator.input.sfreq
        )
        envelope, waves = window.sqrt().unsqueeze(1), torch.stack([angles.cos(), angles.sin()], 1)
        offsets = (envelope * waves).sum(2, keepdim=True) / envelope.sum(2, keepdim=True)
        filters = (envelope * (waves - offsets)).float().unsqueeze(1)
        return filters.narrow(3, n_times - 1 - max(reaches), 2 * max(reaches) + 1), reaches

    def baseline_frames(self, start: float, stop: float) -> np.ndarray:
        """Return the valid points (frequency, time) between those times, which are included."""
        times = np.array(self.layout.times)
        return self.valid & (times >= start - 1e-9) & (times <= stop + 1e-9)

    def lacking_baseline(self, frames: np.ndarray, stop: float) -> str | None:
        """Say at which frequencies those points are none, and how much more time would help."""
        if not (is_lacking := ~frames.any(1)).any():
            return None
        freqs, layout = np.array(self.layout.freqs)[is_lacking], self.layout
        needed = self.margins[is_lacking].max() + layout.frame_step
        early = needed - (stop - layout.tmin)
        fix = (
            f"Start the trials {early:.2g} s earlier"
            if early > 0
            else f"Give the trials {needed:.2g} s on each side of the baseline"
        )
        where = (
            f"{freqs.min():g} Hz"
            if len(freqs) == 1
            else f"{len(freqs)} frequencies from {freqs.min():g} to {freqs.max():g} Hz"
        )
        return f"At {where}, the edges decide all of the baseline. {fix}, or shorten the window."


def smoothing_for(layout: Layout, baseline: tuple[float, float] | None) -> float:
    """Return the most seconds that hermite may smooth by, so that a baseline has valid points."""
    before = baseline[1] - layout.tmin if baseline else np.inf
    return max(min(layout.duration / 10, before / 3.5), 1 / layout.sfreq)


def _centred(x: Tensor) -> Tensor:
    x = x - x.narrow(-1, 0, 1)  # which makes a flat channel exactly zero
    return x - x.mean(-1, keepdim=True)
