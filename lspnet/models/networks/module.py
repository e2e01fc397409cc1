"""A user's own ``nn.Module``, trained like lspnet's networks."""

import copy
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from lspnet.errors import UsageError
from lspnet.models.base import FitContext, UsersModel
from lspnet.options import Count, Positive
from lspnet.stages.base import Layout
from lspnet.stages.features import typical_size
from lspnet.stages.source import Source

from .base import Network


class UsersModule(UsersModel, Network):
    """Trains copies of ``given`` from new weights. Layers that are frozen keep their own.

    A waveform is brought to about unit size, by an offset for each channel and one factor for all.
    """

    restarts: Count = 1
    epochs: Count = 100
    batch_size: Count = 32
    lr: Positive = 0.003

    def build(self, layout: Layout) -> Layout:
        self.offset = nn.Buffer(torch.zeros(layout.shape[0], 1))
        self.gain = nn.Buffer(torch.ones(()))
        return layout

    def create_parameters(self) -> None:
        self.networks = nn.ModuleList(self._fresh_copy() for _ in range(self.restarts))

    @property
    def fitted(self) -> nn.Module:
        return self.networks[0] if self.restarts == 1 else self.networks

    def identity(self) -> Any:
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(0)
            return self._fresh_copy()

    def _fresh_copy(self) -> nn.Module:
        network, shape = copy.deepcopy(self.given).float().cpu().eval(), self.input.shape
        try:
            with torch.no_grad():
                output = network(torch.zeros(2, *shape))  # lazy layers take their size here
        except (RuntimeError, TypeError, ValueError, IndexError) as error:
            raise UsageError(
                f"{self.name} does not take a batch of shape {(2, *shape)}: {str(error)[:300]}. "
                "Change its first layer, or use a lazy one such as nn.LazyLinear."
            ) from error
        found, wanted = tuple(getattr(output, "shape", ())), (2, self.n_classes)
        if wanted not in (found, (*found, 1)):
            raise UsageError(
                f"{self.name} gave shape {found} for 2 trials, and must give {wanted}: one logit "
                "for each trial and class, or one value for each trial."
            )
        if not any(parameter.requires_grad for parameter in network.parameters()):
            raise UsageError(f"{self.name} has no parameter to train. Unfreeze or add a layer.")
        # Weights that were already trained could have seen the test trials.
        for layer in reversed(list(network.modules())):
            reset = getattr(layer, "reset_parameters", getattr(layer, "_reset_parameters", None))
            if reset and all(parameter.requires_grad for parameter in layer.parameters()):
                reset()
        return network

    def fit_source(self, source: Source, y: np.ndarray, context: FitContext) -> None:
        if self.input.kind == "signal":
            x = source.sample(y, self.target.strata(y))[0]
            self.offset.copy_(x.mean((0, 2)).unsqueeze(1))
            sizes = (x - self.offset).square().mean((1, 2)).sqrt()
            self.gain.copy_((1 / typical_size(sizes)).nan_to_num(1))
        super().fit_source(source, y, context)

    def logits(self, x: Tensor) -> Tensor:
        x = (x - self.offset) * self.gain if self.input.kind == "signal" else x
        return torch.stack([network(x).reshape(x.shape[0], -1) for network in self.networks])
