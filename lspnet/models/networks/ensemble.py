"""Several networks that train as one batch. A reader who wants one network can skip this."""

from collections.abc import Sequence
from dataclasses import field
from typing import Any, ClassVar

import numpy as np
from torch import Tensor, nn

from lspnet.models.base import Model
from lspnet.options import Count, NonNegative, Positive, Share

from .losses import Loss

ALL = slice(None)


class Ensemble(Model):
    """The options of training, for ``restarts`` members whose probabilities are averaged.

    The members start from weights of their own, and take turns to hold trials out for validation.
    """

    restarts: Count = 10
    epochs: Count = 200
    batch_size: Count = 64
    lr: Positive = 0.01
    weight_decay: NonNegative = 0.01
    dropout: Share = 0.0
    validation: Share = 0.2
    patience: Count | None = 15
    loss: Any = None
    init: Any = None
    freeze: list[str] | str = field(default_factory=list)

    is_network = True
    # Of the last fit: the copies of the user's callbacks, and what was logged beside the losses.
    callbacks: ClassVar[Sequence[Any]] = ()
    logged: ClassVar[Sequence[dict[str, float]]] = ()

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "loss":  # an option, also where it is a module: it must not be saved as a layer
            vars(self)[name] = value
        else:
            super().__setattr__(name, value)

    def logits(self, x: Tensor) -> Tensor:
        """Each restart's logits, shape (restarts, n_trials, n_classes)."""
        raise NotImplementedError

    def logits_of(self, x: Tensor, members: slice) -> Tensor:
        """Those of some members. A network that can spare the others' work overrides this."""
        return self.logits(x)[members]

    def trial_weights(self, y: np.ndarray) -> np.ndarray:
        """A loss with class weights of its own gets no second set."""
        return (
            np.ones(len(y))
            if Loss(self.loss, self.target).weighs_classes()
            else super().trial_weights(y)
        )

    def create_parameters(self) -> None:
        """Called at the fit or on loading, so that an oversized network can be refused first."""
        raise NotImplementedError

    def batch_size_for(self, n_trials: int) -> int:
        return self.batch_size

    def members(self) -> list[nn.Module]:
        """Return the modules whose layers ``freeze`` names, each with a head of its own."""
        return [self]

    def trains_itself(self) -> bool:
        """Whether the members are LightningModules with steps of their own."""
        return False

    def scaled(self, x: Tensor) -> Tensor:
        """Return the input as the members take it."""
        return x

    def finish(self, prepared: Tensor) -> Tensor:
        return self.target.pooled(self.logits(prepared))
