"""Makes the optimiser and the schedule that the config groups ask for."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
from torch import nn
from torch.optim import Optimizer, lr_scheduler

from lspnet.errors import UsageError, unknown, warn
from lspnet.objects import call, factory, is_named, parameters_of
from lspnet.options import Natural, configure
from lspnet.presets import OBJECT

from .length import Length, fit_length

_OPTIMIZERS = {"adamw": torch.optim.AdamW, "adam": torch.optim.Adam, "sgd": torch.optim.SGD}
_ENDLESS = 2**31
_SCHEDULERS = ("cosine", "plateau", "none")


def configured_optimizers(
    module: Any,
    decayed: nn.Module,
    rates: Mapping[str, float],
    optimizer: Mapping[str, Any],
    scheduler: Mapping[str, Any],
) -> dict[str, Any]:
    """Return what a LightningModule's ``configure_optimizers`` does, from the config groups."""
    trainer, inside = module.trainer, {id(parameter) for parameter in decayed.parameters()}
    trained = [parameter for parameter in module.parameters() if parameter.requires_grad]
    groups = ([p for p in trained if (id(p) in inside) == wanted] for wanted in (True, False))
    # A fused optimiser unscales its own gradients, which rules out clipping them.
    made = make_optimizer(
        optimizer, next(groups), next(groups), not trainer.gradient_clip_val, **rates
    )
    if not (schedule := make_schedule(scheduler, made, fit_length(trainer))):
        return {"optimizer": made}
    if isinstance(schedule["scheduler"], lr_scheduler.ReduceLROnPlateau):
        if trainer.enable_validation:
            trainer.fit_loop.epoch_loop.val_loop.setup_data()
        validates = trainer.enable_validation and sum(trainer.num_val_batches) > 0
        schedule["monitor"] = schedule["monitor"] or ("val_loss" if validates else "train_loss")
        if schedule["monitor"].startswith("val") and schedule["interval"] == "epoch":
            schedule["frequency"] = trainer.check_val_every_n_epoch or 1
        # Within an epoch, or between validations by step, the value may not be there yet.
        schedule["strict"] = schedule["interval"] == "epoch" and bool(
            trainer.check_val_every_n_epoch
        )
    return {"optimizer": made, "lr_scheduler": schedule}


def optimizer_factory(options: Mapping[str, Any]) -> Any:
    """Return what makes a new optimiser from parameters."""
    if isinstance(given := options.get(OBJECT), Optimizer):
        groups = [{k: v for k, v in own.items() if k != "params"} for own in given.param_groups]
        if any(group != groups[0] for group in groups):
            raise UsageError(
                "optimizer has groups of parameters with settings of their own, and each fold has "
                "new parameters. Make it in configure_optimizers of a LightningModule."
            )
        names = parameters_of(type(given))
        return partial(type(given), **{k: v for k, v in groups[0].items() if k in names})
    if given is not None or is_named(options):
        return factory(given or options, "optimizer")
    arguments = dict(options)
    if (name := arguments.pop("name", "adamw")) not in _OPTIMIZERS:
        raise unknown("optimizer", name, _OPTIMIZERS)
    known = parameters_of(_OPTIMIZERS[name])[1:]
    for key in arguments.keys() - known:
        raise unknown("option", f"optimizer.{key}", [f"optimizer.{own}" for own in known])
    plain = {k: tuple(v) if isinstance(v, list) else v for k, v in arguments.items()}
    return partial(_OPTIMIZERS[name], **plain)


def make_optimizer(
    options: Mapping[str, Any],
    decayed: list[Any],
    others: list[Any],
    may_fuse: bool,
    **rates: float,
) -> Optimizer:
    """``rates`` are the model's ``lr`` and ``weight_decay``. The ``others`` get no decay."""
    groups: Any = (
        [{"params": decayed}, {"params": others, "weight_decay": 0}] if others else decayed
    )
    fused = {"fused": True} if may_fuse and options.get("name", "adamw") == "adamw" else {}
    fused = {} if options.keys() - {"name", "betas", "eps", "lr", "weight_decay"} else fused
    optimizer = call(optimizer_factory(options), "optimizer", groups, **rates, **fused)
    if not isinstance(optimizer, Optimizer):
        raise UsageError(f"optimizer gave a {type(optimizer).__name__}. Give a torch optimiser.")
    return optimizer


@dataclass(frozen=True)
class _Cosine:
    warmup: Natural = 0


def _like(scheduler: Any) -> Any:
    """Return what makes such a scheduler for another optimiser."""
    names = set(parameters_of(type(scheduler))) - {"optimizer", "last_epoch", "verbose"}
    state = vars(scheduler) | {"min_lr": getattr(scheduler, "min_lrs", [0])[0]}
    if missing := sorted(names - state.keys()):
        raise UsageError(
            f"scheduler does not show its {missing[0]}, so each fold cannot get a new one. Give "
            f"functools.partial({type(scheduler).__name__}, …) without the optimiser."
        )
    kind: Any = type(scheduler)
    return partial(kind, **{name: state[name] for name in names})


def make_schedule(
    given: Mapping[str, Any], optimizer: Optimizer, length: Length
) -> dict[str, Any] | None:
    """Return Lightning's description of the scheduler, if there is one."""
    options: Any = dict(given)
    interval, monitor = options.pop("interval", None), options.pop("monitor", None)
    if interval not in (None, "epoch", "step"):
        raise unknown("scheduler.interval", interval, ("epoch", "step"))
    make: Any = options.get(OBJECT)
    n_steps, n_epochs = (count or _ENDLESS for count in length)
    if isinstance(make, lr_scheduler.LRScheduler):
        make = _like(make)
    elif is_named(options):
        make = factory(options, "scheduler")
    elif make is None:
        if (name := options.pop("name", "cosine")) not in _SCHEDULERS:
            raise unknown("scheduler", name, _SCHEDULERS)
        if name == "none":
            if options:
                raise UsageError(f"scheduler=none has no option {min(options)}. Leave it out.")
            return None
        if name == "plateau":
            make = partial(lr_scheduler.ReduceLROnPlateau, **options)
        else:
            if length == (None, None):
                warn(
                    "scheduler=cosine needs a fit with an end, so the rate does not fall. "
                    "Set trainer.max_epochs or trainer.max_steps."
                )
            n_turns = n_steps if interval == "step" else n_epochs
            warmup = configure(_Cosine, options, "scheduler").warmup * n_turns // max(1, n_epochs)
            make = partial(lr_scheduler.LambdaLR, lr_lambda=lambda n: _cosine(n, n_turns, warmup))
    counts_steps = "total_steps" in (*parameters_of(make), *getattr(make, "keywords", ()))
    interval = interval or ("step" if counts_steps else "epoch")
    n_turns = n_steps if interval == "step" else n_epochs
    scheduler = call(make, "scheduler", optimizer, T_max=n_turns, total_steps=n_turns)
    return {"scheduler": scheduler, "interval": interval, "monitor": monitor}


def _cosine(turn: int, n_turns: int, warmup: int) -> float:
    falling = (1 + math.cos(math.pi * min(1, turn / max(1, n_turns)))) / 2
    return min(1, (turn + 1) / (warmup + 1)) * falling
