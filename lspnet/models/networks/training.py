"""Trains a network under Lightning: by lspnet's steps, or by a LightningModule's own."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from lightning import LightningModule
from lightning.pytorch.callbacks import EarlyStopping
from lightning.pytorch.utilities.model_helpers import is_overridden
from torch import Tensor, nn

from lspnet.errors import UsageError
from lspnet.models.base import FitContext, inner_folds
from lspnet.stages.source import Source

from .augmenting import Augmenter
from .batches import Batch, make_loader
from .callbacks import Curves, Epochs, Recorder, Seeding, mean_over_ranks, resumed_from
from .losses import Loss
from .optimizing import make_optimizer, make_schedule
from .restarts import Restarts
from .trainer import make_trainer, quiet_lightning, run_fit, users_callbacks
from .weights import resting_layers

_LEAST_GAIN = 1e-3


class Inputs:
    """Takes stored rows to the input of the network. Only training batches are augmented."""

    def __init__(self, network: Restarts, source: Source, context: FitContext) -> None:
        self.validation = self.training = source
        self.augment, self.later = None, context.later
        if context.recipe.augments:
            layout = (context.later[0] if context.later else network).input
            self.augment = Augmenter(context.recipe.augment, layout)
            self.training = context.waveforms or source

    def __call__(self, x: Tensor, y: Tensor, is_training: bool) -> tuple[Tensor, Tensor]:
        x = (self.training if is_training else self.validation).apply(x)
        if is_training and self.augment:
            x, y = self.augment(x, y)
            for stage in self.later:
                x = stage(x)
        return x, y


class Training(LightningModule):
    """The weighted loss of all restarts at once."""

    def __init__(
        self, network: Restarts, inputs: Inputs, y: np.ndarray, context: FitContext
    ) -> None:
        super().__init__()
        self.network, self.tuned = network, context.tuned
        self.loss, self.inputs, self.context = Loss(network.loss, network.target), inputs, context
        strata, self.val_losses = network.target.strata(y), list[Tensor]()
        by_class = np.bincount(strata, network.trial_weights(y)) / np.bincount(strata).clip(1)
        self.class_weights = nn.Buffer(torch.from_numpy(by_class).float(), persistent=False)
        self.monitor = "train_loss"

    def forward(self, x: Tensor) -> Tensor:
        return self.network(x)

    def configure_optimizers(self) -> Any:
        return optimizers_for(self, self.network, self.context, self.monitor, [self.tuned])

    def _loss(self, batch: Batch, is_training: bool) -> Tensor:
        x, labels, weights = batch
        x, y = self.inputs(x, labels, is_training)
        if y.ndim > labels.ndim:  # a blend of classes counts as they do
            weights = weights * (y @ self.class_weights) / self.class_weights[labels]
        return self.loss(self.network.logits(x).float(), y, weights)

    def training_step(self, batch: Batch) -> Tensor:
        return self._loss(batch, True)

    def validation_step(self, batch: Batch) -> None:
        self.val_losses.append(self._loss(batch, False) / self.network.restarts)

    def on_validation_epoch_end(self) -> None:
        self.log("val_loss", float(mean_over_ranks(self.val_losses)), prog_bar=True)


def n_epochs(network: Restarts, context: FitContext) -> int:
    given, least = context.trainer.get("max_epochs"), context.trainer.get("min_epochs") or 0
    return max(network.epochs, least) if given is None or given < 0 else given


def optimizers_for(
    module: LightningModule,
    network: Restarts,
    context: FitContext,
    monitor: str,
    undecayed: Sequence[nn.Module | None] = (),
) -> Any:
    """Return what ``configure_optimizers`` does, from the config groups."""
    others = [
        p for own in undecayed if own is not None for p in own.parameters() if p.requires_grad
    ]
    decayed = [
        p for p in module.parameters() if p.requires_grad and all(p is not o for o in others)
    ]
    trainer, epochs = module.trainer, n_epochs(network, context)
    # A fused optimiser unscales its own gradients, which rules out clipping them.
    may_fuse, rates = (
        not trainer.gradient_clip_val,
        {"lr": network.lr, "weight_decay": network.weight_decay},
    )
    optimizer = make_optimizer(context.recipe.optimizer, decayed, others, may_fuse, **rates)
    n_steps = int(min(trainer.estimated_stepping_batches, 2**31))
    schedule = make_schedule(context.recipe.scheduler, optimizer, epochs, n_steps, monitor)
    return {"optimizer": optimizer, **({"lr_scheduler": schedule} if schedule else {})}


def _held_out(network: Restarts, y: np.ndarray, context: FitContext, in_turn: bool) -> np.ndarray:
    """Return which trials each restart validates on. In turn, together they learn from all."""
    if not network.validation:
        return np.zeros((network.restarts, len(y)), bool)
    n_folds = max(2, round(1 / network.validation))
    turns = np.arange(network.restarts)[:, None] % n_folds * in_turn
    return inner_folds(network.target.strata(y), n_folds, context) == turns


def _loaders(
    network: Restarts,
    inputs: Inputs,
    y: np.ndarray,
    held_out: np.ndarray,
    seed: int,
    as_pairs: bool = False,
) -> list[Any]:
    def pair(is_training: bool, batch: Batch) -> tuple[Tensor, Tensor]:
        x, labels = (own.to(inputs.training.device) for own in batch[:2])
        with torch.no_grad():
            x, labels = inputs(
                x, labels.float() if labels.is_floating_point() else labels, is_training
            )
            return network.scaled(x), labels

    finish = [partial(pair, is_training) if as_pairs else None for is_training in (True, False)]
    weights, size = network.trial_weights(y), network.batch_size_for(len(y))
    loaders = [make_loader(inputs.training, y, weights * ~held_out, size, seed, finish[0])]
    if held_out.any():
        at_once = size if as_pairs else max(size, min(inputs.validation.batch_size, 512))
        loaders.append(
            make_loader(inputs.validation, y, weights * held_out, at_once, None, finish[1])
        )
    return loaders


def train(network: Restarts, source: Source, y: np.ndarray, context: FitContext) -> None:
    """Train from the weights as they are, and end with those that validated best."""
    inputs, resting = Inputs(network, source, context), resting_layers(network)
    for layer in network.modules():
        layer.training = layer not in resting and not getattr(layer, "stays_in_eval", False)
    if not network.trains_itself():
        # A step that reads the labels may blend trials, so no batch may hold one that validates.
        may_blend = inputs.augment is not None and any(inputs.augment.with_labels)
        loaders = _loaders(
            network, inputs, y, _held_out(network, y, context, not may_blend), context.seed
        )
        module = Training(network, inputs, y, context)
        module.monitor = "val_loss" if len(loaders) > 1 else "train_loss"
        _fit(network, module, loaders, context, source.device)
        return
    if context.tuned:
        raise UsageError(
            "estimator.trainable=true needs lspnet's training steps. In a LightningModule, use "
            "lspnet.nn.MultitaperSpectrogram(trainable=True) as a layer."
        )
    network.to(source.device)
    members: Any = network.members()
    for number, (member, held_out) in enumerate(
        zip(members, _held_out(network, y, context, True), strict=True)
    ):
        own = replace(context, seed=context.seed + number * 100_003)
        own = (
            replace(own, checkpoint=None, name=f"{own.name}_{number + 1}")
            if len(members) > 1
            else own
        )
        held_out = held_out[None] & is_overridden("validation_step", member)
        if lacks_optimizer := not is_overridden("configure_optimizers", member):
            monitor = "val_loss" if held_out.any() else "train_loss"
            member.configure_optimizers = partial(optimizers_for, member, network, own, monitor)
        _fit(
            network,
            member,
            _loaders(network, inputs, y, held_out, own.seed, True),
            own,
            source.device,
        )
        if lacks_optimizer:
            del member.configure_optimizers


def _fit(
    network: Restarts,
    module: LightningModule,
    loaders: list[Any],
    context: FitContext,
    device: torch.device,
) -> None:
    if (context.trainer.get("max_steps") or -1) > 0:  # Lightning would end an epoch twice
        context = replace(context, checkpoint=None)
    is_ours, given = isinstance(module, Training), users_callbacks(context)
    curves = Curves(network.restarts if is_ours else 1, is_ours)
    # The user's come later, so that they have the last word on the weights.
    callbacks = [Seeding(context.seed), curves, *given]
    if context.trainer.get("enable_checkpointing") is not False:
        callbacks.append(Epochs(context))
    if len(loaders) > 1 and not any(isinstance(own, EarlyStopping) for own in given):
        callbacks.append(EarlyStopping("val_loss", _LEAST_GAIN, network.patience, strict=False))
    options, recorder = dict(context.trainer), Recorder()
    if options.get("max_epochs") != -1:
        options["max_epochs"] = n_epochs(network, context)
    if not options.get("logger"):
        options["logger"] = recorder if given or not is_ours else False
    with quiet_lightning(), resumed_from(context.checkpoint) as checkpoint:
        run_fit(make_trainer(options, device, callbacks), module, loaders, checkpoint)
    module.trainer = None
    module.to(device)  # Lightning leaves it on the CPU, with any stage that it tuned
    vars(network).update(history=curves.history, callbacks=given, logged=recorder.rows)
