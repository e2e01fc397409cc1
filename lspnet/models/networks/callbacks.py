"""What every fit does beside its steps: seeding, the curves, the best weights and resuming."""

import io
import math
import pickle
import tempfile
import time
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.loggers import Logger
from torch import Tensor

from lspnet.errors import UsageError, warn
from lspnet.models.base import FitContext
from lspnet.models.seeding import seed_all
from lspnet.ranks import on_first_rank, rank_and_world
from lspnet.storage import atomic, check_version

FORMAT_VERSION = 2
_SECONDS_BETWEEN_SAVES = 2.0
_TIME_TO_SAVE = 0.05  # at most this share of the fit


def mean_over_ranks(values: list[Tensor]) -> Tensor:
    """Return their mean, and forget them."""
    mean, (_, world) = torch.stack(values).mean(), rank_and_world()
    values.clear()
    if world > 1:
        torch.distributed.all_reduce(mean)
    return mean / world


class Recorder(Logger):
    """Keeps what a fold logs, for the run's logger. Folds may run in other processes."""

    name, version = "", ""

    def __init__(self) -> None:
        super().__init__()
        self.rows: list[dict[str, float]] = []

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        if own := {k: float(v) for k, v in metrics.items() if k not in ("epoch", *Curves.NAMES)}:
            self.rows.append({**own, "step": step or 0})

    def log_hyperparams(self, *_: Any, **__: Any) -> None:
        pass


class Curves(Callback):
    """Records the losses of each epoch, and ends with the weights that validated best.

    Lightning's ModelCheckpoint would write those to a disk in most epochs.
    """

    NAMES = ("train_loss", "val_loss")

    def __init__(self, n_restarts: int, logs_loss: bool) -> None:
        self.n_restarts, self.logs_loss, self.losses = n_restarts, logs_loss, list[Tensor]()
        self.history: dict[str, list[float]] = {name: [] for name in self.NAMES}
        self.best: dict[str, Tensor] = {}

    def state_dict(self) -> dict[str, Any]:
        return {"history": self.history, "best": self.best}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.history, self.best = state_dict["history"], state_dict["best"]

    def _record(self, name: str, loss: Tensor, epoch: int) -> float:
        if not math.isfinite(value := float(loss)):
            raise UsageError(f"Training diverged in epoch {epoch}. Lower model.lr.")
        self.history[name].append(value)
        return value

    def on_train_batch_end(
        self, trainer: Trainer, pl_module: LightningModule, outputs: Any, *_: Any, **__: Any
    ) -> None:
        if outputs and isinstance(loss := outputs.get("loss"), Tensor):
            self.losses.append(loss.detach() * trainer.accumulate_grad_batches / self.n_restarts)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self.losses:
            loss = self._record("train_loss", mean_over_ranks(self.losses), trainer.current_epoch)
            self.logs_loss = self.logs_loss or "train_loss" not in trainer.callback_metrics
            if self.logs_loss:  # a user's module may log its own
                pl_module.log("train_loss", loss, prog_bar=True)

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.sanity_checking or (loss := trainer.callback_metrics.get("val_loss")) is None:
            return
        done = trainer.fit_loop.epoch_loop.batch_idx + 1
        epoch = trainer.current_epoch + min(1, done / trainer.num_training_batches)
        self.history.setdefault("val_epoch", []).append(epoch)
        if self._record("val_loss", loss, trainer.current_epoch) <= min(self.history["val_loss"]):
            self.best = {key: value.clone() for key, value in pl_module.state_dict().items()}

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self.best:
            pl_module.load_state_dict(self.best)


class EpochSeeds(Callback):
    """Seeds each epoch by its number, so that a resumed fit draws what an unbroken one does."""

    def __init__(self, seed: int) -> None:
        self.seed = seed

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        seed_all(self.seed + 1 + trainer.current_epoch, pl_module.device)


class Epochs(Checkpoint):
    """Now and then writes Lightning's checkpoint after an epoch, and tells of the progress."""

    def __init__(self, context: FitContext) -> None:
        self.context, self.next_save = context, time.monotonic() + _SECONDS_BETWEEN_SAVES
        self.monitored: dict[str, float] = {}

    def state_dict(self) -> dict[str, Any]:
        return dict(self.monitored)

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.monitored = state_dict

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        # Lightning steps these after the checkpoint, so a resumed fit would lack one step.
        for own in trainer.lr_scheduler_configs:
            if own.reduce_on_plateau and own.interval == "epoch" and own.monitor in self.monitored:
                own.scheduler.step(self.monitored[own.monitor])  # type: ignore[arg-type]

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        path, start = self.context.checkpoint, time.monotonic()
        if path and not trainer.should_stop and on_first_rank(lambda: start >= self.next_save):
            self.monitored = {k: float(v) for k, v in trainer.callback_metrics.items()}
            # Every rank takes part, and the first one writes.
            with nullcontext(path) if rank_and_world()[0] else atomic(path) as partial:
                trainer.save_checkpoint(partial, weights_only=False)
            pause = max(_SECONDS_BETWEEN_SAVES, (time.monotonic() - start) / _TIME_TO_SAVE)
            self.next_save = start + pause
        self.tell(trainer.current_epoch + 1)

    def tell(self, n_epochs: int) -> None:
        if self.context.on_epoch:
            self.context.on_epoch(n_epochs)

    def on_save_checkpoint(
        self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        checkpoint["format_version"] = FORMAT_VERSION


def _checked(path: Path) -> bytes | None:
    if not path.exists():
        return None
    content = path.read_bytes()
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if archive.testzip():
                raise zipfile.BadZipFile
        stored = torch.load(io.BytesIO(content), map_location="cpu", weights_only=True)
    except pickle.UnpicklingError:
        warn(f"{path} holds more than tensors and plain values, so that fit starts anew.")
        return None
    except (zipfile.BadZipFile, RuntimeError, EOFError, KeyError) as error:
        raise UsageError(f"{path} is damaged. Delete it, and that fit starts anew.") from error
    check_version(stored, FORMAT_VERSION, path)
    return content


@contextmanager
def resumed_from(path: Path | None) -> Iterator[Path | None]:
    """Give every rank a file of the checkpoint, if there is one. Only the first can see it."""
    if not path or not (content := on_first_rank(lambda: _checked(path))):
        yield None
        return
    with tempfile.TemporaryDirectory() as folder:
        (own := Path(folder, path.name)).write_bytes(content)
        yield own
