"""Spectrograms with the MSE-optimal tapers of a locally stationary process."""

from dataclasses import astuple, fields, replace
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from lspnet.errors import UsageError
from lspnet.functional import multitaper_spectrogram
from lspnet.functional.trend import fit_exponents, flatten_spectrum
from lspnet.lsp import LSPParameters, fit_hats, optimal_tapers
from lspnet.options import Count, NonNegative, Positive
from lspnet.stages.base import Layout

from .base import GridEstimator, window_samples


class OptimalTapers(GridEstimator):
    """Holds ``tapers`` (set, taper, time) and ``weights`` (set, taper), padded with zeros."""

    window: Positive | None = None
    method: Literal["signed", "published"] = "signed"
    n_tapers: Count = 32
    trainable: bool = False

    @property
    def tuned(self) -> bool:
        return self.trainable

    def allocate(self, layout: Layout, n_sets: int) -> None:
        self.n_window = (window_samples(layout, self.window, 1.0) - 1) | 1
        self.n_window -= 2 * (self.n_window > layout.shape[-1])
        n_tapers = min(self.n_tapers, self.n_window)
        self.tapers = nn.Buffer(torch.zeros(n_sets, n_tapers, self.n_window))
        self.weights = nn.Buffer(torch.zeros(n_sets, n_tapers))
        # A factor on each weight, so that one learning rate suits weights of any size.
        self.log_gains = nn.Parameter(torch.zeros(n_sets, n_tapers), requires_grad=self.trainable)

    def store(self, index: int, parameters: LSPParameters) -> None:
        tapers, weights = optimal_tapers(
            parameters,
            self.input.shape[-1],
            self.input.sfreq,
            n_window=self.n_window,
            n_tapers=self.n_tapers,
            method=self.method,
        )
        missing = self.weights.shape[1] - len(weights)
        self.tapers[index] = pad(torch.from_numpy(tapers), (0, 0, 0, missing))
        self.weights[index] = pad(torch.from_numpy(weights), (0, missing))

    def trained_weights(self) -> Tensor:
        return self.weights * self.log_gains.exp()

    def spectrogram(self, x: Tensor, tapers: Tensor, weights: Tensor) -> Tensor:
        return multitaper_spectrogram(
            x, tapers, weights, sfreq=self.input.sfreq, freqs=self.freqs, hop=self.stride
        )


class GivenLSP(OptimalTapers, name="lsp"):
    """Tapers for given parameters; the defaults are the 2020 paper's."""

    L: NonNegative = 120.0
    a_q: NonNegative = 500.0
    b_q: float = 0.2
    c_q: Positive = 800.0
    c_r: Positive = 15000.0

    @property
    def learns(self) -> bool:
        return self.trainable

    def build(self, layout: Layout) -> Layout:
        if self.c_r <= self.c_q:
            raise UsageError(
                f"estimator.c_r={self.c_r:g} is not above estimator.c_q={self.c_q:g}, so the "
                "model is no covariance. Raise c_r or lower c_q."
            )
        self.allocate(layout, 1)
        self.store(0, LSPParameters(self.L, self.a_q, self.b_q - layout.tmin, self.c_q, self.c_r))
        return super().build(layout)

    def transform(self, x: Tensor) -> Tensor:
        return self.spectrogram(x, self.tapers.squeeze(0), self.trained_weights().squeeze(0))


class FittedLSP(OptimalTapers, name="lsp_hats"):
    """Tapers fitted to each channel: from all training trials, or a bank of one set a class.

    Every set of a bank is applied to every trial, because a new trial's class is unknown.
    The model has one carrier, and EEG falls as 1/f: ``flatten`` divides that trend out of the
    trials that HATS sees, so that it fits the rhythm and not the slope.
    """

    mode: Literal["pooled", "bank"] = "pooled"
    flatten: bool = False

    @property
    def uses_labels(self) -> bool:
        return self.mode == "bank"

    def build(self, layout: Layout) -> Layout:
        names = layout.ch_names
        if self.mode == "bank":
            if not layout.class_names:
                raise UsageError("estimator.mode=bank needs labels. Give them, or use pooled.")
            names = tuple(f"{ch} ({label})" for ch in names for label in layout.class_names)
        self.sets_per_channel = len(names) // len(layout.ch_names)
        self.allocate(layout, len(names))
        self.fits = nn.Buffer(torch.zeros(len(names), 8, dtype=torch.float64))
        image = super().build(layout)
        if self.flatten:
            self.exponents = nn.Buffer(torch.zeros(layout.shape[0]))
            lowest = max(1.0, 2 / layout.duration)  # two cycles a trial
            self.band = (lowest, max(lowest, self.highest))
        return replace(image, shape=(len(names), *image.shape[1:]), ch_names=names)

    def flattened(self, x: Tensor) -> Tensor:
        """The signals that the model describes."""
        if not self.flatten:
            return x
        return flatten_spectrum(x, self.exponents, self.input.sfreq, self.band)

    def learn(self, prepared: Tensor, y: Tensor) -> None:
        if self.flatten:
            self.exponents.copy_(fit_exponents(prepared, self.input.sfreq, self.band))
        x, labels = self.flattened(prepared).cpu().numpy(), y.cpu().numpy()
        for index in range(len(self.tapers)):
            channel, label = divmod(index, self.sets_per_channel)
            trials = x[labels == label, channel] if self.mode == "bank" else x[:, channel]
            fit = fit_hats(trials, self.input.sfreq, max_lag=self.n_window)
            self.store(index, fit.parameters)
            self.fits[index] = torch.tensor(np.r_[astuple(fit.parameters), fit.q_fit, fit.r_fit])

    def transform(self, x: Tensor) -> Tensor:
        sets = enumerate(zip(self.tapers.unbind(), self.trained_weights().unbind(), strict=True))
        images = [self.spectrogram(x.select(1, i // self.sets_per_channel), *s) for i, s in sets]
        return torch.stack(images, 1)

    def findings(self) -> dict[str, Any]:
        keys = [*(field.name for field in fields(LSPParameters)), "q_fit", "r_fit"]
        rows = [dict(zip(keys, fit, strict=True)) for fit in self.fits.tolist()]
        for index, row in enumerate(rows if self.flatten else []):
            row["exponent"] = float(self.exponents[index // self.sets_per_channel])
        return {
            "lsp_fit": [
                {"channel": name, **row, "b_q": row["b_q"] + self.input.tmin}
                for name, row in zip(self.output.ch_names, rows, strict=True)
            ]
        }
