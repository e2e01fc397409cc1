"""Drives a fit with Lightning."""

import lightning
import torch
from torch import Tensor

from .batches import Batch, make_loader
from .fit import Fit
from .trainer import make_trainer, quiet_lightning, run_fit

__all__ = ["Classification", "make_loader", "run_with_lightning"]


class Classification(lightning.LightningModule):
    def __init__(self, fit: Fit) -> None:
        super().__init__()
        self.fit = fit

    def configure_optimizers(self) -> torch.optim.Optimizer:
        # A fused optimiser unscales its own gradients, which rules out clipping them.
        fused = not self.trainer.gradient_clip_val
        optimizer = torch.optim.AdamW(self.fit.parameter_groups(), fused=fused)
        optimizer.load_state_dict({**optimizer.state_dict(), "state": self.fit.optimizer_state})
        return optimizer

    def on_train_epoch_start(self) -> None:
        self.fit.start_epoch(self.trainer.optimizers[0])

    def training_step(self, batch: Batch) -> Tensor:
        return self.fit.loss(batch, "train_loss")

    def validation_step(self, batch: Batch) -> None:
        self.fit.loss(batch, "val_loss")

    def on_validation_epoch_end(self) -> None:
        self._record("val_loss")

    def on_train_epoch_end(self) -> None:
        self._record("train_loss")
        self.fit.end_epoch(self.trainer.optimizers[0])
        self.trainer.should_stop |= self.fit.has_stalled

    def _record(self, name: str) -> None:
        loss = self.fit.record(name)
        if self.trainer.loggers or self.trainer.progress_bar_callback:  # logging is slow
            self.log(name, loss, prog_bar=True)


def run_with_lightning(fit: Fit) -> None:
    options = dict(fit.context.trainer)
    if options.get("max_epochs") != -1:
        options["max_epochs"] = fit.n_epochs - fit.epoch
    if options["max_epochs"] and not fit.has_stalled:
        with quiet_lightning():
            trainer = make_trainer(options, fit.source.device, fit.n_epochs, [])
            run_fit(trainer, Classification(fit).train(), fit.loaders)
