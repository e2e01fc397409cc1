"""Spectrograms with the MSE-optimal tapers of a locally stationary process."""

from collections.abc import Sequence
from dataclasses import astuple, fields, replace
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor, nn

from lspnet.errors import UsageError
from lspnet.functional.multitaper import multitaper_spectrogram, spectrogram_by_set
from lspnet.functional.trend import fit_exponents, flatten_spectrum
from lspnet.lsp import LSPParameters, optimal_tapers
from lspnet.lsp.hats import fit_channels
from lspnet.lsp.misfit import TOLERATED_DB, mixing_in_db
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

    def store(self, models: Sequence[LSPParameters]) -> None:
        tapers, weights = np.zeros(self.tapers.shape), np.zeros(self.weights.shape)
        for index, parameters in enumerate(models):
            shapes, values = optimal_tapers(
                parameters,
                self.input.shape[-1],
                self.input.sfreq,
                n_window=self.n_window,
                n_tapers=self.n_tapers,
                method=self.method,
            )
            tapers[index, : len(values)], weights[index, : len(values)] = shapes, values
        # Far tails would be subnormal in float32, which slows every product with them.
        self.tapers.copy_(torch.from_numpy(np.where(abs(tapers) > 1e-12, tapers, 0)))
        self.weights.copy_(torch.from_numpy(weights))

    def trained_weights(self) -> Tensor:
        return self.weights * self.log_gains.exp()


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
        self.store([LSPParameters(self.L, self.a_q, self.b_q - layout.tmin, self.c_q, self.c_r)])
        return super().build(layout)

    def transform(self, x: Tensor) -> Tensor:
        tapers, weights = self.tapers.squeeze(0), self.trained_weights().squeeze(0)
        return multitaper_spectrogram(
            x, tapers, weights, sfreq=self.input.sfreq, freqs=self.freqs, hop=self.stride
        )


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
            layout.target.require_classes("estimator.mode=bank", "Use estimator.mode=pooled.")
            names = tuple(f"{ch} ({label})" for ch in names for label in layout.class_names)
        self.sets_per_channel = len(names) // len(layout.ch_names)
        self.allocate(layout, len(names))
        self.fits = nn.Buffer(torch.zeros(len(names), 8, dtype=torch.float64))
        self.mixing = nn.Buffer(torch.zeros(()))  # in dB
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
        parts = [x]
        if self.mode == "bank":
            parts = [x[labels == label] for label in range(self.sets_per_channel)]
        by_part = [fit_channels(part, self.input.sfreq, self.n_window) for part in parts]
        fits = [fit for of_channel in zip(*by_part, strict=True) for fit in of_channel]
        self.store([fit.parameters for fit in fits])
        rows = [[*astuple(fit.parameters), fit.q_fit, fit.r_fit] for fit in fits]
        self.fits.copy_(torch.tensor(rows, dtype=torch.float64))
        first = slice(None, None, self.sets_per_channel)
        fitted = (self.tapers[first], self.weights[first], self.input.sfreq)
        self.mixing.fill_(mixing_in_db(prepared, *fitted, np.array(self.grid.freqs)))

    def misfit(self) -> str | None:
        if (decibels := float(getattr(self, "mixing", 0))) <= TOLERATED_DB:  # old pickles have none
            return None
        return (
            "estimator=lsp_hats does not fit these trials. Its tapers mix frequencies whose power "
            f"differs by {decibels:.0f} dB, so its images can show negative power, or a change at "
            "the wrong frequency. The scores are valid. For images, use estimator=hermite."
        )

    def transform(self, x: Tensor) -> Tensor:
        x = x.repeat_interleave(self.sets_per_channel, 1) if self.mode == "bank" else x
        weights = self.trained_weights()
        return spectrogram_by_set(
            x, self.tapers, weights, self.input.sfreq, self.freqs, self.stride
        )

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
