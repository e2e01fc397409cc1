"""Refuses the choices about training that could have no effect."""

from collections.abc import Collection, Mapping
from typing import Any

from lspnet.errors import UsageError, listing, warn
from lspnet.models.base import Model, Recipe
from lspnet.models.networks.module import KEEP, UsersModule
from lspnet.models.networks.optimizing import optimizer_factory
from lspnet.objects import named_in, objects_in, parameters_of
from lspnet.presets import train_options

_GROUPS = ("optimizer", "scheduler", "augment")
_FOR_ANY_MODEL = ("accelerator", "devices", "num_nodes", "strategy", "deterministic", "logger")
_OF_VALIDATION = (
    *("limit_val_batches", "val_check_interval", "check_val_every_n_epoch", "num_sanity_val_steps"),
)


def _changed(options: Mapping[str, Any]) -> list[str]:
    defaults = train_options()
    return [group for group in _GROUPS if options.get(group) not in (None, {}, defaults[group])]


def check_training(model: Any, options: Mapping[str, Any], chosen: Collection[str]) -> None:
    """``chosen`` names the options of the model that the user gave."""
    trainer = {
        k: v for k, v in options["trainer"].items() if v is not None and k not in _FOR_ANY_MODEL
    }
    if not model.is_network:
        text = f"model={model.name} is no network, so {{}} would have no effect. Leave it out."
        handed = [key for key, value in trainer.items() if objects_in(value) or named_in(value)]
        if idle := [*_changed(options), *(f"trainer.{key}" for key in handed)]:
            raise UsageError(text.format(listing(idle)))
        if trainer:  # a sweep over models may share these
            warn(text.format(listing(f"trainer.{key}" for key in trainer)))
        return
    if not model.validation and (
        idle := [f"trainer.{k}" for k in _OF_VALIDATION if trainer.get(k)]
    ):
        warn(f"{listing(idle)} has no effect, because model.validation is 0. Raise that.")
    if model.init == KEEP and not isinstance(model, UsersModule):
        raise UsageError(f"model={model.name} has no weights to keep. Give model.init a saved run.")
    if isinstance(model, UsersModule) and "dropout" in chosen:
        warn(f"model.dropout has no effect on {model.name}. Give it dropout layers of its own.")
    takes = parameters_of(optimizer_factory(options["optimizer"]))
    for rate in {"lr", "weight_decay"} & set(chosen) - set(takes):
        raise UsageError(f"model.{rate} would have no effect on this optimizer. Leave one out.")


def check_own_steps(model: Model, recipe: Recipe) -> None:
    """Refuse what a module with steps of its own would ignore, and steps that would not run."""
    if not isinstance(model, UsersModule):
        return
    owned = [name for name in ("training_step", "configure_optimizers") if model.has_own(name)]
    if owned and not model.trains_itself():
        raise UsageError(
            f"The {owned[0]} of {model.name} would not run. Derive the class from "
            "lightning.LightningModule, not from pytorch_lightning's, and give it a training_step."
        )
    if not owned:
        return
    ignored = {"training_step": ["model.loss", "model.class_weight"]}
    if "configure_optimizers" in owned:
        ignored["configure_optimizers"] = [
            "model.lr",
            "model.weight_decay",
            "optimizer",
            "scheduler",
        ]
    chosen = [*(f"model.{name}" for name in model.chosen), *_changed(vars(recipe))]
    for method, names in ignored.items():
        if idle := [name for name in names if name in chosen]:
            raise UsageError(
                f"{model.name} has its own {method}, so {listing(idle)} would have no effect. "
                "Leave it out."
            )
    if not model.has_own("validation_step") and (
        {"patience"} & set(model.chosen) or ("validation" in model.chosen and model.validation)
    ):
        raise UsageError(
            f"{model.name} has no validation_step, so model.validation and model.patience would "
            "have no effect. Add one that logs val_loss."
        )
