"""The Lightning module that trains a network on labelled trials."""

from typing import Any

import torch
from lightning import LightningModule
from torch import Tensor, nn
from torch.nn.functional import cross_entropy, mse_loss

from lspnet.objects import objects_in
from lspnet.presets import as_options

from .optimizing import configured_optimizers


class SupervisedModule(LightningModule):
    """Trains a network that gives logits, by the softmax and cross-entropy of the papers.

    It takes batches ``(x, y)``, as `DataModule` serves them. If ``y`` holds numbers, the loss is
    the squared error. It logs ``train_loss``, ``val_loss`` and ``test_loss``, and for classes the
    accuracy too. A checkpoint holds no code, so give ``network=`` to ``load_from_checkpoint``.

    Parameters
    ----------
    network : torch.nn.Module
        From a batch of trials to (n_trials, n_classes), or to one number for each.
    lr, weight_decay : float
    optimizer, scheduler : str or dict or object
        As in `evaluate`. The schedule spans the fit that the ``Trainer`` is set to.

    Examples
    --------
    >>> import lightning
    >>> module = lspnet.SupervisedModule(lspnet.nn.MLP(3 * 128, 2))
    >>> trainer = lightning.Trainer(max_epochs=2, barebones=True)
    >>> trainer.fit(module, lspnet.DataModule(trials))
    >>> module(torch.from_numpy(X)).shape
    torch.Size([40, 2])
    """

    def __init__(
        self,
        network: nn.Module,
        lr: float = 0.003,
        weight_decay: float = 0.01,
        optimizer: Any = "adamw",
        scheduler: Any = "cosine",
    ) -> None:
        super().__init__()
        self.network, self.lr, self.weight_decay = network, lr, weight_decay
        self.recipe = {
            "optimizer": as_options("optimizer", optimizer),
            "scheduler": as_options("scheduler", scheduler),
        }
        plain = [group for group, options in self.recipe.items() if not objects_in(options)]
        self.save_hyperparameters("lr", "weight_decay", *plain, logger=False)

    def forward(self, x: Tensor) -> Tensor:
        return self.network(x)

    def batch_loss(self, batch: Any, stage: str) -> Tensor:
        """Return the loss of a batch, and log it for its epoch."""
        x, y = batch
        outputs = self(x)
        if y.is_floating_point() and y.ndim == 1:
            scores = {"loss": mse_loss(outputs.reshape(-1), y)}
        else:
            is_right = outputs.argmax(1) == (y if y.ndim == 1 else y.argmax(1))
            scores = {"loss": cross_entropy(outputs, y), "accuracy": is_right.float().mean()}
        named = {f"{stage}_{name}": value for name, value in scores.items()}
        self.log_dict(named, on_step=False, on_epoch=True, batch_size=len(y), sync_dist=True)
        return scores["loss"]

    def training_step(self, batch: Any) -> Tensor:
        return self.batch_loss(batch, "train")

    def validation_step(self, batch: Any) -> Tensor:
        return self.batch_loss(batch, "val")

    def test_step(self, batch: Any) -> Tensor:
        return self.batch_loss(batch, "test")

    def predict_step(self, batch: Any) -> Tensor:
        """Return the probabilities of the classes, or the numbers."""
        outputs = self(batch if isinstance(batch, Tensor) else batch[0])
        return outputs.reshape(-1) if outputs[0].numel() == 1 else torch.softmax(outputs, 1)

    def configure_optimizers(self) -> Any:
        """What is not part of ``network`` gets no weight decay."""
        rates = {"lr": self.lr, "weight_decay": self.weight_decay}
        return configured_optimizers(self, self.network, rates, **self.recipe)
