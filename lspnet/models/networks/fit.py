"""One fit of a network: its loss, its schedule, early stopping and the epoch checkpoint."""

import io
import math
import pickle
import time
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.optim import Optimizer

from lspnet.errors import UsageError
from lspnet.models.base import FitContext, inner_folds
from lspnet.ranks import on_first_rank, rank_and_world
from lspnet.stages.source import Source
from lspnet.storage import check_version, write_bytes

from .batches import Batch, make_loader
from .restarts import Restarts

FORMAT_VERSION = 1
_LEAST_GAIN = 1e-3
_SECONDS_BETWEEN_SAVES = 2.0
_TIME_TO_SAVE = 0.05  # at most this share of the fit


class Fit(nn.Module):
    """The target's weighted loss, for all restarts at once. Keeps the state that validated best.

    Each restart validates on a different part of the training trials, so that together they
    learn from all of them. They stop when their mean validation loss has stopped falling.
    """

    def __init__(
        self, network: Restarts, source: Source, y: np.ndarray, context: FitContext
    ) -> None:
        super().__init__()
        self.network, self.tuned = network, context.tuned
        self.source, self.context = source, context
        given = context.trainer.get("max_epochs")
        self.n_epochs = network.epochs if given is None or given < 0 else given
        self.history: dict[str, list[float]] = {"train_loss": [], "val_loss": []}
        self.losses: dict[str, list[Tensor]] = {"train_loss": [], "val_loss": []}
        self.best_state: dict[str, Tensor] = {}
        self.optimizer_state: dict[int, Any] = {}
        self.next_save = time.monotonic() + _SECONDS_BETWEEN_SAVES

        held_out = np.zeros((network.restarts, len(y)), bool)
        if network.validation:
            n_folds = max(2, round(1 / network.validation))
            turns = np.arange(network.restarts)[:, None] % n_folds
            held_out = inner_folds(network.target.strata(y), n_folds, context) == turns
        weights, size = network.trial_weights(y), network.batch_size
        self.loaders = [make_loader(source, y, weights * ~held_out, size, context.seed)]
        if held_out.any():
            at_once = max(size, min(source.batch_size, 512))
            self.loaders.append(make_loader(source, y, weights * held_out, at_once, None))
        self._resume()

    @property
    def epoch(self) -> int:
        return len(self.history["train_loss"])

    @property
    def has_stalled(self) -> bool:
        best, waited = math.inf, 0
        for loss in self.history["val_loss"]:
            best, waited = (loss, 0) if loss < best - _LEAST_GAIN else (best, waited + 1)
        return waited >= self.network.patience

    def parameter_groups(self) -> list[dict[str, Any]]:
        groups = [(self.network, self.network.weight_decay), (self.tuned, 0)]
        return [
            {"params": list(module.parameters()), "lr": self.network.lr, "weight_decay": decay}
            for module, decay in groups
            if module is not None
        ]

    def start_epoch(self, optimizer: Optimizer) -> None:
        """The rate and the random draws depend on the epoch alone, so a fit can resume."""
        seed = self.context.seed + 1 + self.epoch
        torch.default_generator.manual_seed(seed)
        if self.source.device.type == "cuda":
            torch.cuda.default_generators[self.source.device.index or 0].manual_seed(seed)
        for group in optimizer.param_groups:
            group["lr"] = self.network.lr * (1 + math.cos(math.pi * self.epoch / self.n_epochs)) / 2

    def loss(self, batch: Batch, name: str) -> Tensor:
        x, y, weights = batch
        logits = self.network.logits(self.source.apply(x)).float()
        loss = (self.network.target.losses(logits, y) * weights).sum()
        self.losses[name].append(loss.detach() / len(logits))
        return loss

    def record(self, name: str) -> float:
        """The epoch's mean loss, over all ranks."""
        mean, (_, world) = torch.stack(self.losses[name]).mean(), rank_and_world()
        self.losses[name].clear()
        if world > 1:
            torch.distributed.all_reduce(mean)
        if not math.isfinite(loss := float(mean) / world):
            raise UsageError(f"Training diverged in epoch {self.epoch}. Lower model.lr.")
        self.history[name].append(loss)
        if name == "val_loss" and loss <= min(self.history[name]):
            self.best_state = {key: value.clone() for key, value in self.state_dict().items()}
        return loss

    def end_epoch(self, optimizer: Optimizer) -> None:
        path, start = self.context.checkpoint, time.monotonic()
        if path and start >= self.next_save and not rank_and_world()[0]:
            content = {"state": self.state_dict(), "optimizer": optimizer.state_dict()["state"]}
            content |= {"best": self.best_state, "history": self.history}
            torch.save({"format_version": FORMAT_VERSION, **content}, buffer := io.BytesIO())
            write_bytes(path, buffer.getvalue())
            pause = max(_SECONDS_BETWEEN_SAVES, (time.monotonic() - start) / _TIME_TO_SAVE)
            self.next_save = start + pause
        if self.context.on_epoch:
            self.context.on_epoch(self.epoch)

    def _resume(self) -> None:
        if not (path := self.context.checkpoint):
            return
        if not (stored := on_first_rank(lambda: self._read_checkpoint(path))):
            return
        self.load_state_dict(stored["state"])
        self.best_state, self.history = stored["best"], stored["history"]
        self.optimizer_state = stored["optimizer"]
        for _ in range(self.epoch):
            iter(self.loaders[0].sampler)  # draws that epoch's order

    def _read_checkpoint(self, path: Path) -> dict[str, Any] | None:
        if not path.exists():
            return None
        try:
            stored = torch.load(path, map_location="cpu", weights_only=True)
            check_version(stored, FORMAT_VERSION, path)
            self.load_state_dict(stored["state"])  # so that a misfit is refused on every rank
        except (pickle.UnpicklingError, RuntimeError, EOFError, KeyError) as error:
            raise UsageError(f"{path} is damaged. Delete it, and that fit starts anew.") from error
        return stored
