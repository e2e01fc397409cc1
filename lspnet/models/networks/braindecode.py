"""braindecode's networks as peers, trained on lspnet's splits with lspnet's loss and schedule."""

import inspect
import warnings
from dataclasses import field
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from lspnet.data.positions import channel_info
from lspnet.errors import UsageError, import_extra, listing, unknown
from lspnet.objects import objects_in, parameters_of
from lspnet.options import Count, Positive
from lspnet.stages.base import Layout
from lspnet.stages.features import typical_size
from lspnet.stages.source import Source

from .base import Network
from .ensemble import ALL
from .probe import probe

_CLIP = 20  # standard deviations


class Braindecode(Network, name="braindecode"):
    """``architecture`` is looked up in braindecode's own list, so a file can name no other code."""

    architecture: str = "EEGNet"
    arguments: dict[str, Any] = field(default_factory=dict)
    positions: bool = True
    restarts: Count = 1
    epochs: Count = 60
    batch_size: Count = 32
    lr: Positive = 0.002
    patience: Count | None = 12

    accepts = ("signal",)

    def __post_init__(self) -> None:
        super().__post_init__()
        for key, value in self.arguments.items():
            if isinstance(value, type) and value in vars(nn).values():
                self.arguments[key] = value.__name__
            elif objects_in(value):
                raise UsageError(
                    f"model.arguments.{key} is an object, which a saved model cannot hold. "
                    "Make the network yourself, and give it as the model."
                )

    def build(self, layout: Layout) -> Layout:
        with warnings.catch_warnings(action="ignore"):
            known = import_extra("braindecode.models.util", "braindecode").models_dict
        if self.architecture not in known:
            raise unknown("model.architecture", self.architecture, known)
        self.constructor: Any = known[self.architecture]
        if self.dropout and "drop_prob" not in (names := parameters_of(self.constructor)):
            raise UsageError(
                f"{self.architecture} has no drop_prob for model.dropout to set. Give its own in "
                f"model.arguments: {listing(name for name in names if 'drop' in name)}."
            )
        self.gain = nn.Buffer(torch.ones(layout.shape[0], 1))
        return layout

    def create_parameters(self) -> None:
        n_channels, n_times = self.input.shape
        shape: dict[str, Any] = {
            "n_chans": n_channels,
            "n_times": n_times,
            "sfreq": self.input.sfreq,
        }
        if self.positions and (channels := channel_info(self.input.ch_names)):
            shape["chs_info"] = channels
        dropout = {"drop_prob": self.dropout} if self.dropout else {}
        try:  # on the CPU also when loading: not all of their buffers are stored
            with torch.device("cpu"), warnings.catch_warnings(action="ignore"):
                self.networks = nn.ModuleList(
                    self.constructor(
                        n_outputs=self.n_classes, **shape | dropout | self._arguments()
                    )
                    for _ in range(self.restarts)
                )
        except (AssertionError, KeyError, RuntimeError, TypeError, ValueError) as error:
            raise UsageError(
                f"{self.architecture} does not take {n_channels} channels of {n_times} samples "
                f"with these model.arguments ({str(error)[:200]}). Change either."
            ) from error

    def _arguments(self) -> dict[str, Any]:
        """A layer, such as an activation, goes by its name in torch.nn."""
        known, arguments = inspect.signature(self.constructor).parameters, dict(self.arguments)
        for key, value in self.arguments.items():
            if key in known and isinstance(known[key].default, type) and isinstance(value, str):
                layers = {name: own for name, own in vars(nn).items() if isinstance(own, type)}
                if value not in layers:
                    raise unknown(f"model.arguments.{key}", value, layers)
                arguments[key] = layers[value]
        return arguments

    def members(self) -> list[nn.Module]:
        return list(self.networks)

    def initialise(self, source: Source, y: np.ndarray) -> None:
        probe(
            self.networks[0],
            f"model.architecture={self.architecture}",
            self.input.shape,
            self.n_classes,
        )
        spreads = source.sample(y, self.target.strata(y))[0].std(2)
        self.gain.copy_((1 / typical_size(spreads.T)).nan_to_num(0).unsqueeze(1))

    def logits(self, x: Tensor) -> Tensor:
        return self.logits_of(x, ALL)

    def logits_of(self, x: Tensor, members: slice) -> Tensor:
        x = (x * self.gain).clamp(-_CLIP, _CLIP)
        return torch.stack([network(x) for network in self.members()[members]])
