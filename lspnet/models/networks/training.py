"""Trains a network with Lightning."""

import math
from collections.abc import Iterator
from typing import Any

import lightning
import numpy as np
import torch
from lightning.pytorch.callbacks import EarlyStopping
from torch import Tensor, nn
from torch.utils.data import DataLoader, Dataset

from lspnet.errors import UsageError
from lspnet.models.base import FitContext, inner_folds
from lspnet.stages.source import Source

from .restarts import Restarts
from .trainer import make_trainer, run_fit

Batch = tuple[Tensor, Tensor, Tensor]


class _Batches(Dataset):
    """Whole batches of (trials, labels, each restart's weight for each trial)."""

    def __init__(self, source: Source, y: np.ndarray, weights: np.ndarray) -> None:
        self.source, self.y, self.weights = source, y, weights.astype(np.float32)

    def __getitem__(self, positions: np.ndarray) -> Batch:
        # The ranks share out each batch, so DDP takes the same steps as one process. A rank
        # that gets nothing still has to join in, with a trial of no weight.
        rank, world = _rank_and_world()
        mine = positions[rank::world]
        factor = world / len(positions) if len(mine) else 0
        mine = mine if len(mine) else positions[:1]
        weights = torch.from_numpy(self.weights[:, mine] * np.float32(factor))
        return self.source.read(mine), torch.from_numpy(self.y[mine]), weights


class _Order:
    """Batches of nearly equal size, shuffled anew for each epoch if there is a seed."""

    def __init__(self, positions: np.ndarray, batch_size: int, seed: int | None) -> None:
        self.positions, self.n_batches = positions, math.ceil(len(positions) / batch_size)
        self.rng = None if seed is None else np.random.default_rng(seed)

    def __len__(self) -> int:
        return self.n_batches

    def __iter__(self) -> Iterator[np.ndarray]:
        order = self.rng.permutation(self.positions) if self.rng else self.positions
        return iter(np.array_split(order, self.n_batches))


def _rank_and_world() -> tuple[int, int]:
    if torch.distributed.is_available() and torch.distributed.is_initialized():
        return torch.distributed.get_rank(), torch.distributed.get_world_size()
    return 0, 1


def make_loader(
    source: Source, y: np.ndarray, weights: np.ndarray, batch_size: int, seed: int | None
) -> DataLoader:
    used = np.flatnonzero(weights.any(0))
    weights = weights / weights[:, used].mean(1, keepdims=True).clip(1e-12)
    return DataLoader(
        _Batches(source, y, weights),
        batch_size=None,
        sampler=_Order(used, batch_size, seed),
        pin_memory=source.device.type == "cuda",
    )


class Classification(lightning.LightningModule):
    """Weighted cross-entropy for all restarts at once. Keeps the state that validated best."""

    def __init__(self, network: Restarts, source: Source, context: FitContext) -> None:
        super().__init__()
        self.network, self.tuned = network, context.tuned
        self.source, self.on_epoch = source, context.on_epoch
        self.history: dict[str, list[float]] = {"train_loss": [], "val_loss": []}
        self.losses: dict[str, list[Tensor]] = {"train_loss": [], "val_loss": []}
        self.best_state: dict[str, Tensor] = {}

    def _loss(self, batch: Batch, name: str) -> Tensor:
        x, y, weights = batch
        logits = self.network.logits(self.source.apply(x)).transpose(1, 2)
        losses = nn.functional.cross_entropy(logits, y.expand(len(logits), -1), reduction="none")
        loss = (losses * weights).sum()
        self.losses[name].append(loss.detach() / len(logits))
        return loss

    def training_step(self, batch: Batch) -> Tensor:
        return self._loss(batch, "train_loss")

    def validation_step(self, batch: Batch) -> None:
        self._loss(batch, "val_loss")

    def _record(self, name: str) -> float:
        loss = float(self.trainer.strategy.reduce(torch.stack(self.losses[name]).mean()))
        self.losses[name].clear()
        if not math.isfinite(loss):
            raise UsageError(f"Training diverged in epoch {self.current_epoch}. Lower model.lr.")
        self.history[name].append(loss)
        self.log(name, loss, prog_bar=True)
        return loss

    def on_validation_epoch_end(self) -> None:
        if self._record("val_loss") <= min(self.history["val_loss"]):
            self.best_state = {key: value.clone() for key, value in self.state_dict().items()}

    def on_train_epoch_end(self) -> None:
        self._record("train_loss")
        if self.on_epoch:
            self.on_epoch(self.current_epoch + 1)

    def configure_optimizers(self) -> Any:
        groups: list[dict[str, Any]] = [{"params": self.network.parameters()}]
        if self.tuned is not None:
            groups.append({"params": self.tuned.parameters(), "weight_decay": 0})
        optimizer = torch.optim.AdamW(
            groups,
            lr=self.network.lr,
            weight_decay=self.network.weight_decay,
            # A fused optimiser unscales its own gradients, which rules out clipping them.
            fused=not self.trainer.gradient_clip_val,
        )
        n_epochs = max(self.trainer.max_epochs or 0, 0) or self.network.epochs
        schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, n_epochs)
        return [optimizer], [schedule]


def train_network(
    network: Restarts, source: Source, y: np.ndarray, context: FitContext
) -> dict[str, list[float]]:
    """Fit in place, and return the learning curves.

    Each restart validates on a different part of the training trials, so that together they
    learn from all of them. They stop when their mean validation loss has stopped falling.
    """
    held_out = np.zeros((network.restarts, len(y)), bool)
    if network.validation:
        n_folds = max(2, round(1 / network.validation))
        held_out = (
            inner_folds(y, n_folds, context) == np.arange(network.restarts)[:, None] % n_folds
        )
    weights = network.trial_weights(y)
    loaders = [make_loader(source, y, weights * ~held_out, network.batch_size, context.seed)]
    callbacks = []
    if held_out.any():
        at_once = max(network.batch_size, min(source.batch_size, 512))
        loaders.append(make_loader(source, y, weights * held_out, at_once, None))
        callbacks.append(EarlyStopping("val_loss", min_delta=1e-3, patience=network.patience))

    module = Classification(network, source, context).train()
    trainer = make_trainer(context.trainer, source.device, network.epochs, callbacks)
    run_fit(trainer, module, loaders)
    if module.best_state:
        module.load_state_dict(module.best_state)
    module.to(source.device).zero_grad()
    return module.history
