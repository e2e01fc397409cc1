"""The base of the neural networks, and the layer that they share."""

import math
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from lspnet.models.base import FitContext
from lspnet.models.seeding import seeded
from lspnet.stages.source import Source

from .restarts import Restarts
from .weights import freeze, take_weights


class Network(Restarts):
    def fit_source(self, source: Source, y: np.ndarray, context: FitContext) -> None:
        with seeded(context.seed, source.device):
            if context.start:
                self.create_parameters()
                take_weights(self, context.start)
                self.train_on(source, y, context)
            else:
                self.train_anew(source, y, context)
        self.eval()

    def train_anew(self, source: Source, y: np.ndarray, context: FitContext) -> None:
        self.create_parameters()
        self.train_on(source, y, context)

    def train_on(self, source: Source, y: np.ndarray, context: FitContext) -> None:
        """From the parameters as they are."""
        from .training import train  # Lightning takes seconds to import

        freeze(self)
        train(self, source, y, context)
        self.to(source.device).zero_grad()


class BatchedLinear(nn.Module):
    """A linear layer for each restart: (restarts, n_trials, n_in) to (…, n_out)."""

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

    def forward(self, x: Tensor) -> Tensor:
        if x.ndim == 2:  # all restarts share the input: one large product
            products = x @ self.weight.flatten(0, 1).T
            return (
                products.unflatten(1, self.weight.shape[:2]).transpose(0, 1) * self.scale
                + self.bias
            )
        return torch.baddbmm(self.bias, x, self.weight.mT, alpha=self.scale)
