"""Classifies waveforms by their likelihood under each class's locally stationary process."""

from dataclasses import astuple, fields
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from lspnet.functional.precision import full_precision
from lspnet.lsp import LSPParameters, fit_likelihood
from lspnet.lsp.likelihood import block_covariances, block_shape
from lspnet.stages.base import Layout
from lspnet.stages.source import Source

from .base import FitContext, Model


class Likelihood(Model, name="lsp_likelihood"):
    """Channels count as independent. Only ``fits`` is stored; the matrices follow from it."""

    accepts = ("signal",)

    def build(self, layout: Layout) -> Layout:
        layout.target.require_classes("model=lsp_likelihood", "Use experiment=auto.")
        self.fits = nn.Buffer(torch.zeros(layout.shape[0], self.n_classes, 7, dtype=torch.float64))
        self.priors = nn.Buffer(torch.zeros(self.n_classes, dtype=torch.float64))
        self.whitening: Tensor = nn.Buffer(torch.zeros(0), persistent=False)
        self.log_scales: Tensor = nn.Buffer(torch.zeros(0), persistent=False)
        self.register_load_state_dict_post_hook(_factorise)
        return layout

    def bytes_to_fit(self, n_trials: int) -> float:
        n_blocks, length = block_shape(self.input.shape[1])
        return 8 * n_blocks * length**2 * (self.input.shape[0] * self.n_classes + 20)

    def fit_source(self, source: Source, y: np.ndarray, context: FitContext) -> None:
        x, labels = (tensor.cpu().numpy() for tensor in source.sample(y))
        for channel, label in np.ndindex(*self.fits.shape[:2]):
            power = float(x[:, channel].var(1, dtype=np.float64).mean())
            trials = x[labels == label, channel]
            parameters, noise = fit_likelihood(trials, self.input.sfreq, power=power)
            self.fits[channel, label] = torch.from_numpy(np.r_[astuple(parameters), noise])
        self.priors.copy_(self.log_priors(y))
        _factorise(self)

    def finish(self, prepared: Tensor) -> Tensor:
        n_blocks, length = block_shape(self.input.shape[1])
        blocks = prepared.narrow(2, 0, n_blocks * length).unflatten(2, (n_blocks, length))
        with full_precision(prepared):
            white = (blocks - blocks.mean(-1, keepdim=True)).permute(1, 2, 0, 3) @ self.whitening
        distances = white.unflatten(-1, (self.n_classes, length)).square().sum(-1).double()
        logits = self.priors + self.log_scales - distances.sum((0, 1)) / 2
        return logits.log_softmax(-1).float()

    def findings(self) -> dict[str, Any]:
        keys = [*(field.name for field in fields(LSPParameters)), "noise"]
        rows = [
            {"channel": channel, "class": label, **dict(zip(keys, fit, strict=True))}
            for channel, fits in zip(self.input.ch_names, self.fits.tolist(), strict=True)
            for label, fit in zip(self.input.class_names, fits, strict=True)
        ]
        return {"lsp_likelihood": [{**row, "b_q": row["b_q"] + self.input.tmin} for row in rows]}


def _factorise(model: Likelihood, _: Any = None) -> None:
    n_channels, n_times = model.input.shape
    n_blocks, length = block_shape(n_times)
    whitening = torch.zeros(n_channels, n_blocks, length, model.n_classes, length)
    log_scales = torch.zeros(model.n_classes, dtype=torch.float64)
    for channel, fits in enumerate(model.fits.cpu()):
        if not fits[:, -1].all():
            continue  # flat throughout a class: the channel has no likelihood to compare
        for label, fit in enumerate(fits):
            # The offset's variance must be the same for all classes, or it would favour one.
            power = float(fits[:, [0, 1, 6]].sum(1).mean())
            root = torch.linalg.cholesky(block_covariances(fit, n_times, model.input.sfreq, power))
            inverse = torch.linalg.solve_triangular(root, torch.eye(length).double(), upper=False)
            inverse[inverse.abs() < 1e-12 * inverse.abs().max()] = 0  # subnormal in float32
            whitening[channel, :, :, label] = inverse.mT
            log_scales[label] -= root.diagonal(dim1=1, dim2=2).log().sum()
    model.whitening = whitening.flatten(3).to(model.fits.device)
    model.log_scales = log_scales.to(model.fits.device)
