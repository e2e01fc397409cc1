"""The base of the neural networks, and the layer that they share."""

import math
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from lspnet.models.base import FitContext
from lspnet.models.seeding import seeded
from lspnet.stages.source import Source

from .ensemble import ALL, Ensemble
from .weights import freeze, take_weights


class Network(Ensemble):
    """A model that Lightning trains. A subclass writes `create_parameters` and `logits`."""

    def fit_source(self, source: Source, y: np.ndarray, context: FitContext) -> None:
        from .training import train  # Lightning takes seconds to import

        with seeded(context.seed, source.device):
            self.create_parameters()
            if context.start:
                take_weights(self, context.start)
            else:
                self.initialise(source, y)
            freeze(self)
            source, context = self.training_inputs(source, context)
            train(self, source, y, context)
            self.to(source.device).eval().zero_grad()
            self.finish_training(source, y)

    def initialise(self, source: Source, y: np.ndarray) -> None:
        """Learn what a new network needs before its first step, such as the scale of its input."""

    def training_inputs(self, source: Source, context: FitContext) -> tuple[Source, FitContext]:
        """Return what the steps of training read, if some of their work can be done beforehand."""
        return source, context

    def finish_training(self, source: Source, y: np.ndarray) -> None:
        """Learn what needs the trained weights."""


class BatchedLinear(nn.Module):
    """A linear layer for each member: (restarts, n_trials, n_in) to (…, n_out)."""

    output_axes: ClassVar = {"weight": 1, "bias": 2}

    def __init__(self, restarts: int, n_in: int, n_out: int) -> None:
        super().__init__()
        self.scale = self.scale_for(n_in)
        spread = math.sqrt(1 / n_in) / self.scale * (self.scale if n_in > 1000 else 1)
        self.weight = nn.Parameter(torch.randn(restarts, n_out, n_in) * spread)
        self.bias = nn.Parameter(torch.zeros(restarts, 1, n_out))

    @staticmethod
    def scale_for(n_in: int) -> float:
        # Adam moves every weight by about the learning rate, so a wide layer would saturate in
        # one step. Scaling its output down instead of its weights lets one rate suit any width.
        return min(1.0, math.sqrt(20 / n_in))

    def forward(self, x: Tensor, members: slice = ALL) -> Tensor:
        weight, bias = (v if members == ALL else v[members] for v in (self.weight, self.bias))
        if x.ndim == 2:  # all members share the input: one large product
            products = (x @ weight.flatten(0, 1).T).unflatten(1, weight.shape[:2])
            return products.transpose(0, 1) * self.scale + bias
        return torch.baddbmm(bias, x, weight.mT, alpha=self.scale)
