"""Trains a network under Lightning: by lspnet's steps, or by a LightningModule's own."""

from dataclasses import replace
from functools import cache, partial
from typing import Any, cast

import numpy as np
import torch
from lightning import LightningModule
from lightning.pytorch.callbacks import EarlyStopping
from lightning.pytorch.utilities.model_helpers import is_overridden
from torch import Tensor, nn
from torch.utils.data import DataLoader, TensorDataset

from lspnet.errors import UsageError
from lspnet.models.base import FitContext, inner_folds
from lspnet.models.seeding import seeded
from lspnet.stages.source import Source

from .augmenting import Augmenter
from .batches import Batch, make_loader
from .callbacks import Curves, Epochs, EpochSeeds, Recorder, mean_over_ranks, resumed_from
from .ensemble import Ensemble
from .length import max_epochs
from .losses import Loss
from .optimizing import configured_optimizers
from .supervised import SupervisedModule
from .trainer import make_trainer, quiet_lightning, run_fit, users_callbacks
from .weights import resting_layers

_LEAST_GAIN, _PATIENCE = 1e-3, 15


class Inputs:
    """Takes stored rows to the input of the network. Only training batches are augmented."""

    def __init__(self, network: Ensemble, source: Source, context: FitContext) -> None:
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


class EnsembleModule(SupervisedModule):
    """The same steps for all members at once, with a weight for each member and trial."""

    def __init__(
        self, network: Ensemble, inputs: Inputs, y: np.ndarray, context: FitContext
    ) -> None:
        recipe = context.recipe
        super().__init__(
            network, network.lr, network.weight_decay, recipe.optimizer, recipe.scheduler
        )
        self.tuned, self.loss, self.inputs = (
            context.tuned,
            Loss(network.loss, network.target),
            inputs,
        )
        strata, self.val_losses = network.target.strata(y), list[Tensor]()
        by_class = np.bincount(strata, network.trial_weights(y)) / np.bincount(strata).clip(1)
        self.class_weights = nn.Buffer(torch.from_numpy(by_class).float(), persistent=False)

    def transfer_batch_to_device(self, batch: Batch, *_: Any) -> Batch:
        return batch  # it was gathered there

    def batch_loss(self, batch: Batch, stage: str) -> Tensor:
        """`Curves` logs the loss once an epoch, which costs far less than in each step."""
        network, weights = cast(Ensemble, self.network), batch.weights
        x, y = self.inputs(batch.x, batch.y, stage == "train")
        if stage == "train":
            if y.ndim > batch.y.ndim:  # a blend of classes counts as they do
                weights = weights * (y @ self.class_weights) / self.class_weights[batch.y]
            return self.loss(network.logits(x).float(), y, weights)
        losses = [
            self.loss(network.logits_of(x[rows], members).float(), y[rows], weights[members, rows])
            for members, rows in batch.parts
        ]
        self.val_losses.append(torch.stack(losses).sum() / network.restarts)
        return self.val_losses[-1]

    def on_validation_epoch_end(self) -> None:
        self.log("val_loss", float(mean_over_ranks(self.val_losses)), prog_bar=True)


def _held_out(network: Ensemble, y: np.ndarray, context: FitContext, in_turn: bool) -> np.ndarray:
    """Return which trials each restart validates on. In turn, together they learn from all."""
    if not network.validation:
        return np.zeros((network.restarts, len(y)), bool)
    n_folds = max(2, round(1 / network.validation))
    turns = np.arange(network.restarts)[:, None] % n_folds * in_turn
    return inner_folds(network.target.strata(y), n_folds, context) == turns


def _loaders(
    network: Ensemble,
    inputs: Inputs,
    y: np.ndarray,
    held_out: np.ndarray,
    seed: int,
    as_pairs: bool = False,
) -> list[Any]:
    def pair(is_training: bool, batch: Batch) -> tuple[Tensor, Tensor]:
        with torch.no_grad():
            x, labels = inputs(batch.x, batch.y, is_training)
            return network.scaled(x), labels

    finish = [partial(pair, is_training) if as_pairs else None for is_training in (True, False)]
    weights, size = network.trial_weights(y), network.batch_size_for(len(y))
    loaders = [make_loader(inputs.training, y, weights * ~held_out, size, seed, finish[0])]
    if held_out.any():
        at_once = size if as_pairs else max(size, min(inputs.validation.batch_size, 1024))
        loaders.append(
            make_loader(inputs.validation, y, weights * held_out, at_once, None, finish[1])
        )
    return loaders


def train(network: Ensemble, source: Source, y: np.ndarray, context: FitContext) -> None:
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
        _fit(network, EnsembleModule(network, inputs, y, context), loaders, context, source.device)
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
        of_member = replace(context, seed=context.seed + number * 100_003)
        if len(members) > 1:
            of_member = replace(of_member, checkpoint=None, name=f"{context.name}_{number + 1}")
        held_out = held_out[None] & is_overridden("validation_step", member)
        if lacks_optimizer := not is_overridden("configure_optimizers", member):
            rates, recipe = {"lr": network.lr, "weight_decay": network.weight_decay}, context.recipe
            member.configure_optimizers = partial(
                configured_optimizers, member, member, rates, recipe.optimizer, recipe.scheduler
            )
        _fit(
            network,
            member,
            _loaders(network, inputs, y, held_out, of_member.seed, True),
            of_member,
            source.device,
        )
        if lacks_optimizer:
            del member.configure_optimizers


@cache
def warm_up() -> None:
    """Train for one step. Lightning's first is slow, and each forked worker would repeat it."""
    loader = DataLoader(TensorDataset(torch.zeros(1, 1), torch.zeros(1)))
    with seeded(0), quiet_lightning():
        trainer = make_trainer({"max_epochs": 1}, torch.device("cpu"), [])
        run_fit(trainer, SupervisedModule(nn.Linear(1, 1)), [loader, loader], None)


def _fit(
    network: Ensemble,
    module: LightningModule,
    loaders: list[Any],
    context: FitContext,
    device: torch.device,
) -> None:
    if (context.trainer.get("max_steps") or -1) > 0:  # Lightning would end an epoch twice
        context = replace(context, checkpoint=None)
    is_ours, given = isinstance(module, EnsembleModule), users_callbacks(context)
    curves = Curves(network.restarts if is_ours else 1, is_ours)
    # The user's come later, so that they have the last word on the weights.
    callbacks = [EpochSeeds(context.seed), curves, *given]
    if context.trainer.get("enable_checkpointing") is not False:
        callbacks.append(Epochs(context))
    if len(loaders) > 1 and not any(isinstance(own, EarlyStopping) for own in given):
        callbacks.append(
            EarlyStopping("val_loss", _LEAST_GAIN, network.patience or _PATIENCE, strict=False)
        )
    options, recorder = dict(context.trainer), Recorder()
    options["max_epochs"] = max_epochs(options, network.epochs, len(loaders[0]))
    if not options.get("logger"):
        options["logger"] = recorder if given or not is_ours else False
    with quiet_lightning(), resumed_from(context.checkpoint) as checkpoint:
        run_fit(make_trainer(options, device, callbacks), module, loaders, checkpoint)
    module.trainer = None
    module.to(device)  # Lightning leaves it on the CPU, with any stage that it tuned
    vars(network).update(history=curves.history, callbacks=given, logged=recorder.rows)
