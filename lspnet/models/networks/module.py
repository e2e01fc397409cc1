"""A user's own ``nn.Module``, trained like lspnet's networks."""

import copy
import sys
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from lspnet.data.positions import channel_info
from lspnet.errors import UsageError, listing
from lspnet.models.base import FitContext, UsersModel
from lspnet.models.seeding import seeded
from lspnet.objects import built, factory, is_named, parameters_of
from lspnet.options import Count, Positive
from lspnet.stages.base import Layout
from lspnet.stages.features import typical_size
from lspnet.stages.source import Source

from .base import Network
from .ensemble import ALL
from .probe import probe
from .weights import last_layers, reset, resize_head, resting_layers, survivors

KEEP = "keep"


def input_scaling(x: Tensor) -> tuple[Tensor, Tensor]:
    """Return the offset of each channel, and the one factor that then gives about unit size."""
    offset = x.mean((0, 2)).unsqueeze(1)
    return offset, (1 / typical_size((x - offset).square().mean((1, 2)).sqrt())).nan_to_num(1)


class UsersModule(UsersModel, Network):
    """Trains copies of ``given``, from new weights unless ``init`` says otherwise.

    With ``scale``, a waveform is brought to about unit size, by an offset for each channel and one
    factor for all.
    """

    restarts: Count = 1
    epochs: Count = 100
    batch_size: Count = 32
    lr: Positive = 0.003
    scale: bool = True

    def build(self, layout: Layout) -> Layout:
        self.offset: Tensor = nn.Buffer(torch.zeros(layout.shape[0], 1))
        self.gain: Tensor = nn.Buffer(torch.ones(()))
        if is_named(self.given):
            with seeded(0):
                vars(self)["given"] = built(self.given, "model", **self._offered(layout))
            if not isinstance(self.given, nn.Module):
                raise UsageError(f"model gave a {type(self.given).__name__}, and no nn.Module.")
        if self.trains_itself():
            self.class_weight = None
        return layout

    def _offered(self, layout: Layout) -> dict[str, Any]:
        """Return what a named network gets if it asks for it, under braindecode's names too."""
        offered: dict[str, Any] = {"n_times": layout.shape[-1], "sfreq": layout.sfreq}
        offered |= dict.fromkeys(("n_channels", "n_chans"), layout.shape[0])
        offered |= dict.fromkeys(("n_classes", "n_outputs"), self.n_classes)
        if "chs_info" in parameters_of(factory(self.given, "model")):
            offered["chs_info"] = channel_info(layout.ch_names)
        return offered

    def has_own(self, method: str) -> bool:
        """Whether the user's class defines it, and not one of Lightning's."""
        owner = getattr(getattr(type(self.given), method, None), "__module__", "lightning")
        return owner.partition(".")[0] not in ("lightning", "pytorch_lightning")

    def trains_itself(self) -> bool:
        lightning = sys.modules.get("lightning")
        is_lightning = lightning is not None and isinstance(self.given, lightning.LightningModule)
        return is_lightning and self.has_own("training_step")

    def create_parameters(self) -> None:
        self.networks = nn.ModuleList(self._fresh_copy() for _ in range(self.restarts))

    def members(self) -> list[nn.Module]:
        return list(self.networks)

    @property
    def fitted(self) -> nn.Module:
        return self.networks[0] if self.restarts == 1 else self.networks

    def identity(self, seed: int = 0) -> Any:
        with seeded(seed):
            return self._fresh_copy()

    def kept_weights(self) -> list[str]:
        """Name the values that every fold takes from the given module as they are."""
        return (
            [] if self.init not in (None, KEEP) else survivors(self.identity(0), self.identity(1))
        )

    def _output_shape(self, network: nn.Module) -> tuple[int, ...]:
        try:
            with torch.no_grad():  # lazy layers take their size here
                return tuple(getattr(network(torch.zeros(2, *self.input.shape)), "shape", ()))
        except (RuntimeError, TypeError, ValueError, IndexError) as error:
            raise UsageError(
                f"{self.name} does not take a batch of shape {(2, *self.input.shape)}: "
                f"{str(error)[:300]}. Change its first layer, or use a lazy one such as "
                "nn.LazyLinear."
            ) from error

    def _fresh_copy(self) -> nn.Module:
        try:
            network = copy.deepcopy(self.given).float().cpu()
        except (RuntimeError, TypeError) as error:
            raise UsageError(
                f"Each fold needs a copy of {self.name}, and that failed: {str(error)[:200]}. For "
                "a norm on weights, use torch.nn.utils.parametrizations."
            ) from error
        # A layer in eval mode within a network that is not was put there on purpose.
        paused = {layer for layer in network.modules() if network.training and not layer.training}
        for layer in paused:
            vars(layer)["stays_in_eval"] = True
        found, wanted = self._output_shape(network.eval()), (2, self.n_classes)
        if self.init and wanted not in (found, (*found, 1)):
            heads = last_layers([network], lambda: self._output_shape(network))
            if heads and resize_head(heads[0], self.n_classes):
                found = self._output_shape(network)
        if wanted not in (found, (*found, 1)):
            raise UsageError(
                f"{self.name} gave shape {found} for 2 trials, and must give {wanted}: one logit "
                "for each trial and class, or one value for each trial."
            )
        if self.init != KEEP:  # weights that were already trained could have seen the test trials
            reset(network, resting_layers(network) | paused)
        return network

    def initialise(self, source: Source, y: np.ndarray) -> None:
        if self.scale and self.input.kind == "signal":
            self.offset, self.gain = input_scaling(source.sample(y, self.target.strata(y))[0])

    def training_inputs(self, source: Source, context: FitContext) -> tuple[Source, FitContext]:
        probe(self.networks[0], self.name, self.input.shape, self.n_classes)
        return source, context

    def scaled(self, x: Tensor) -> Tensor:
        return (x - self.offset) * self.gain if self.input.kind == "signal" else x

    def logits(self, x: Tensor) -> Tensor:
        return self.logits_of(x, ALL)

    def logits_of(self, x: Tensor, members: slice) -> Tensor:
        x = self.scaled(x)
        return torch.stack([net(x).reshape(x.shape[0], -1) for net in self.members()[members]])

    @torch.no_grad()
    def probe(self) -> Tensor:
        """Return the outputs for one fixed input, which another architecture would not give."""
        n_values = 2 * int(np.prod(self.input.shape))
        x = (torch.arange(n_values, dtype=torch.float64) ** 2 % 1009 / 252 - 2).to(self.gain)
        return torch.stack([own(x.view(2, *self.input.shape)) for own in self.networks]).cpu()

    def check_storable(self) -> None:
        if odd := [name for name, own in self.state_dict().items() if not isinstance(own, Tensor)]:
            raise UsageError(f"{listing(odd, 3)} is no tensor, and lspnet pickles nothing.")
