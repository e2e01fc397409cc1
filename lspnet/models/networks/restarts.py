"""What training needs of a network: its options, and the logits of all its restarts at once."""

from torch import Tensor

from lspnet.models.base import Model
from lspnet.options import Count, NonNegative, Positive, Share


class Restarts(Model):
    restarts: Count = 10
    epochs: Count = 200
    batch_size: Count = 64
    lr: Positive = 0.01
    weight_decay: NonNegative = 0.01
    dropout: Share = 0.0
    validation: Share = 0.2
    patience: Count = 15

    is_network = True

    def logits(self, x: Tensor) -> Tensor:
        """Each restart's logits, shape (restarts, n_trials, n_classes)."""
        raise NotImplementedError

    def create_parameters(self) -> None:
        """Called at the fit or on loading, so that an oversized network can be refused first."""
        raise NotImplementedError

    def finish(self, prepared: Tensor) -> Tensor:
        return self.target.pooled(self.logits(prepared))
