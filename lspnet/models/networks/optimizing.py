"""Makes the optimiser and the schedule that the config groups ask for."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
from torch.optim import Optimizer, lr_scheduler

from lspnet.errors import UsageError, unknown
from lspnet.objects import call, factory, is_named, parameters_of
from lspnet.options import Natural, configure
from lspnet.presets import OBJECT

_OPTIMIZERS = {"adamw": torch.optim.AdamW, "adam": torch.optim.Adam, "sgd": torch.optim.SGD}
_SCHEDULERS = ("cosine", "plateau", "none")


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
    given: Mapping[str, Any], optimizer: Optimizer, n_epochs: int, n_steps: int, monitor: str
) -> dict[str, Any] | None:
    """Return Lightning's description of the scheduler, if there is one."""
    options: Any = dict(given)
    interval, monitor = options.pop("interval", None), options.pop("monitor", monitor)
    if interval not in (None, "epoch", "step"):
        raise unknown("scheduler.interval", interval, ("epoch", "step"))
    make: Any = options.get(OBJECT)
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
            n_turns = n_steps if interval == "step" else n_epochs
            warmup = configure(_Cosine, options, "scheduler").warmup * n_turns // max(1, n_epochs)
            make = partial(lr_scheduler.LambdaLR, lr_lambda=lambda n: _cosine(n, n_turns, warmup))
    counts_steps = "total_steps" in (*parameters_of(make), *getattr(make, "keywords", ()))
    interval = interval or ("step" if counts_steps else "epoch")
    length = n_steps if interval == "step" else n_epochs
    scheduler = call(make, "scheduler", optimizer, T_max=length, total_steps=length)
    return {"scheduler": scheduler, "interval": interval, "monitor": monitor, "strict": False}


def _cosine(turn: int, n_turns: int, warmup: int) -> float:
    return min(1, (turn + 1) / (warmup + 1)) * (1 + math.cos(math.pi * turn / max(1, n_turns))) / 2
