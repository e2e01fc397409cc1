"""`lspnet.nn.MLP` as the last stage of a pipeline, with its members in one batch."""

import math
from collections.abc import Sequence
from dataclasses import field
from functools import partial
from itertools import pairwise

from torch import Tensor
from torch.nn.functional import dropout

from lspnet import nn
from lspnet.options import Count
from lspnet.stages.base import Stage
from lspnet.stages.features.multichannel import Multichannel

from .base import BatchedLinear, Network
from .ensemble import ALL


class MLP(Network, name="mlp"):
    """Logistic hidden layers: [20, 20] is the network of 2020, and [20] that of 2018."""

    hidden: list[Count] = field(default_factory=lambda: [20, 20])
    patience: Count | None = None

    def adopt(self, parts: Sequence[Stage], earlier: Sequence[Stage]) -> None:
        # On the covariances the validation loss turns within a few epochs, and does not come back.
        if any(isinstance(stage, Multichannel) for stage in earlier):
            self.patience = self.patience or 5

    def create_parameters(self) -> None:
        linear = partial(BatchedLinear, self.restarts)
        self.layers = nn.MLP(math.prod(self.input.shape), self.n_classes, self.hidden, linear)

    def bytes_to_fit(self, n_trials: int) -> float:
        # Weights, gradients, Adam's two moments and the best weights so far.
        sizes = [math.prod(self.input.shape), *self.hidden, self.n_classes]
        return 20 * self.restarts * sum(a * b for a, b in pairwise(sizes))

    def logits(self, x: Tensor) -> Tensor:
        return self.logits_of(x, ALL)

    def logits_of(self, x: Tensor, members: slice) -> Tensor:
        return self.layers(dropout(x, self.dropout, self.training), members=members)
