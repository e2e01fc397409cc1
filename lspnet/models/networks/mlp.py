"""The papers' multilayer perceptron."""

import math
from collections.abc import Sequence
from dataclasses import field
from itertools import pairwise
from typing import cast

import numpy as np
import torch
from torch import Tensor, nn

from lspnet.models.base import FitContext
from lspnet.models.seeding import dropout
from lspnet.options import Count
from lspnet.stages.base import Stage
from lspnet.stages.features.multichannel import Multichannel
from lspnet.stages.source import Source

from .base import BatchedLinear, Network

_WIDE, _FEW = 4096, 2000  # features, and trials


class MLP(Network, name="mlp"):
    """Logistic hidden layers: [20, 20] is the network of 2020, and [20] that of 2018."""

    hidden: list[Count] = field(default_factory=lambda: [20, 20])
    patience: Count | None = None  # type: ignore[assignment]

    def adopt(self, parts: Sequence[Stage], earlier: Sequence[Stage]) -> None:
        # On the covariances the validation loss turns within a few epochs, and does not come back.
        has_covariances = any(isinstance(stage, Multichannel) for stage in earlier)
        self.patience = self.patience or (5 if has_covariances else 15)

    def _sizes(self) -> list[int]:
        return [math.prod(self.input.shape), *self.hidden, self.n_classes]

    def create_parameters(self) -> None:
        shapes = pairwise(self._sizes())
        self.layers = nn.ModuleList(BatchedLinear(self.restarts, *shape) for shape in shapes)

    def train_anew(self, source: Source, y: np.ndarray, context: FitContext) -> None:
        """A first layer far wider than the trials are many is trained in the span of the trials.

        Its gradients lie there anyway. The axes of that span are drawn at random, so that Adam's
        steps come out like those on the features themselves.
        """
        n_in, *sizes = self._sizes()
        is_plain = not (self.dropout or self.freeze or context.tuned or context.recipe.augments)
        is_plain = is_plain and context.recipe.optimizer.get("name", "adamw") == "adamw"
        if n_in < max(_WIDE, 4 * len(y)) or len(y) > _FEW or not is_plain:
            return super().train_anew(source, y, context)
        x = source.collect().flatten(1).to(source.device)
        values, vectors = torch.linalg.eigh((x @ x.T).double())
        roots = torch.where(values > 1e-6 * values[-1], values, 0).sqrt()
        turned = vectors.T @ torch.linalg.qr(torch.randn(len(y), len(y))).Q.to(vectors)
        coordinates = ((vectors * roots) @ turned).float()
        back = ((vectors * torch.where(roots > 0, 1 / roots, 0)) @ turned).float().T

        shapes = pairwise([len(y), *sizes])
        self.layers = nn.ModuleList(BatchedLinear(self.restarts, *shape) for shape in shapes)
        first, scale = cast(BatchedLinear, self.layers[0]), BatchedLinear.scale_for(n_in)
        nn.init.normal_(first.weight, std=scale / first.scale / math.sqrt(n_in))
        self.train_on(source.holding(coordinates.cpu()), y, context)
        first.weight = nn.Parameter(first.weight.detach() * (first.scale / scale) @ back @ x)
        first.scale = scale

    def bytes_to_fit(self, n_trials: int) -> float:
        # Weights, gradients, Adam's two moments and the best weights so far.
        return 20 * self.restarts * sum(a * b for a, b in pairwise(self._sizes()))

    def logits(self, x: Tensor) -> Tensor:
        x = dropout(x.flatten(1), self.dropout, self.training)
        first, *rest = self.layers
        x = first(x)
        for layer in rest:
            # The same logistic units, centred so that the next layer trains faster.
            x = layer(4 * x.sigmoid() - 2)
        return x
