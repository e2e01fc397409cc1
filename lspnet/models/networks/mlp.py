"""The papers' multilayer perceptron."""

import math
from dataclasses import field
from itertools import pairwise

from torch import Tensor, nn

from lspnet.options import Count

from .base import BatchedLinear, Network


class MLP(Network, name="mlp"):
    """Logistic hidden layers: [20, 20] is the network of 2020, and [20] that of 2018."""

    hidden: list[Count] = field(default_factory=lambda: [20, 20])

    def _sizes(self) -> list[int]:
        return [math.prod(self.input.shape), *self.hidden, self.n_classes]

    def create_parameters(self) -> None:
        shapes = pairwise(self._sizes())
        self.layers = nn.ModuleList(BatchedLinear(self.restarts, *shape) for shape in shapes)

    def bytes_to_fit(self, n_trials: int) -> float:
        # Weights, gradients, Adam's two moments and the best weights so far.
        return 20 * self.restarts * sum(a * b for a, b in pairwise(self._sizes()))

    def logits(self, x: Tensor) -> Tensor:
        x = nn.functional.dropout(x.flatten(1), self.dropout, self.training)
        first, *rest = self.layers
        x = first(x)
        for layer in rest:
            # The same logistic units, centred so that the next layer trains faster.
            x = layer(4 * x.sigmoid() - 2)
        return x
