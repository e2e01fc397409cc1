"""The one way from a user's choices to a config, for commands, `evaluate` and scikit-learn."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, cast

from lspnet.errors import UsageError, listing, unknown, warn
from lspnet.legacy.options import WERE_IGNORED
from lspnet.models.base import Model
from lspnet.models.networks.module import UsersModule
from lspnet.objects import TARGET, is_named, parameters_of, resolve
from lspnet.plugins import load_plugins
from lspnet.presets import Options, as_options, preset, train_options
from lspnet.stages.base import REGISTRY, make_stage, step_order

from .effects import check_training
from .starting import saved_start, stages_to_start_from
from .wiring import connect, idle, make_stages, make_users_stage


def stages_of(options: Mapping[str, Any]) -> dict[str, Options]:
    """Return the entries of a config that are steps."""
    return {step: options[step] for step in step_order() if step in options}


def compose(
    experiment: str | Mapping[str, Options] | None = None, *, is_run: bool = True, **given: Any
) -> Options:
    """Return the whole config. Refuse stages that do not fit, and choices without an effect.

    ``given`` holds only what the user chose, which overrides the preset ``experiment``. The
    default features are ``multichannel`` only in a run, and for a model that takes a table.
    """
    given = {key: value for key, value in given.items() if value is not None}
    for step in given.keys() - (known := train_options()).keys():
        load_plugins()
        if step not in step_order():
            raise unknown("option", step, dict.fromkeys([*known, *step_order()]))
        given[step] = as_options(step, given[step])
    own_model, training = _own_model(given.get("model"))
    suggested = preset(experiment) if isinstance(experiment, str) else dict(experiment or {})
    if saved := saved_start(training.get("init")):
        stored = stages_to_start_from(saved, own_model is not None)
        _warn_of_lost_options(suggested, stored)
        suggested |= stored
    options = _merged(suggested, given, own_model, training)
    if "name" not in suggested.get("features", {}) and not (is_run and _takes_table(options)):
        options = _merged(suggested, given, own_model, training, "power")
    trainer = options["trainer"]
    if (
        (trainer.get("max_steps") or -1) > 0
        and trainer["max_epochs"] is None
        and "epochs" not in training
    ):
        trainer["max_epochs"] = -1  # as in Lightning, the steps alone then end the fit
    stages = make_stages(stages_of(options))
    check_training(stages["model"], options, training.keys())
    for step in idle(stages):
        if as_options(step, given.get(step)) and (name := stages[step].name) != "none":
            _refuse_idle(step, name, stages["model"].name)
    connect(stages)
    return options


def _merged(
    suggested: Options, given: Options, own_model: Any, training: Options, features: str = ""
) -> Options:
    """``features`` names the stage that takes the place of the default one."""
    model = {}
    if own_model is not None:
        given, takes_waveforms = _choices_for_own_model(suggested, given)
        own = {"given": own_model, "takes_waveforms": takes_waveforms, **training}
        model["model"] = {"name": make_users_stage(own).name, **own}
    if features:
        given = given | {
            "features": {"name": features} | as_options("features", given.get("features"))
        }
    return train_options(suggested, **given) | model


def _warn_of_lost_options(suggested: Options, stored: Options) -> None:
    lost = [
        f"{step}.{key}"
        for step, options in stored.items()
        for key, value in suggested.get(step, {}).items()
        if options.get(key) != value
    ]
    if lost:
        warn(f"model.init brings its own stages, so the preset's {listing(lost, 4)} is not used.")


def _takes_table(options: Options) -> bool:
    model = make_stages({"model": options["model"]})["model"]
    return "vector" in model.accepts and not isinstance(model, UsersModule)


def _refuse_idle(step: str, name: str, model: str) -> None:
    takers = [n for n, cls in REGISTRY["model"].items() if "signal" not in cls.accepts]
    text = (
        f"model={model} works on the waveforms, so {step}={name} and its options have no effect. "
        f"Leave {step} out, or use one of model={listing(takers)}."
    )
    if (step, name) not in WERE_IGNORED:
        raise UsageError(text)
    warn(text)


def _own_model(model: Any) -> tuple[Any, Options]:
    """Return the user's own model or its `_target_`, or None, and the other options."""
    if not isinstance(model, Mapping):
        return None if isinstance(model, str) else model, {}
    options = as_options("model", model)
    if not is_named(options):
        return options.pop("module", None), options
    # Beside a `_target_` stand its arguments, and options of training that it does not take.
    taken = parameters_of(resolve(options[TARGET], "model"))
    ours = {own.name for own in fields(UsersModule)} - set(taken)
    training = {key: options.pop(key) for key in list(options) if key in ours}
    return options, training


def _choices_for_own_model(
    of_preset: Mapping[str, Options], given: Options
) -> tuple[Options, bool]:
    """Return the choices of stages, and whether the model gets the waveforms."""
    replaced = REGISTRY["model"].get(of_preset.get("model", {}).get("name", ""), Model)
    estimator, features = (
        ({} if cast(type[Model], replaced).parts else of_preset.get(step, {}))
        | as_options(step, given.get(step))
        for step in ("estimator", "features")
    )
    given = {**given, "model": None}
    takes_waveforms = not features and estimator in ({}, {"name": "none"})
    if takes_waveforms:
        as_it_is = {} if "name" in of_preset.get("preprocess", {}) else {"demean": False}
        as_it_is |= as_options("preprocess", given.get("preprocess"))
        given |= {"estimator": "none", "preprocess": as_it_is}
    elif not estimator:
        needs_waveforms = make_stage("features", features.get("name", "power")).accepts == (
            "signal",
        )
        given |= {"estimator": "none"} if needs_waveforms else {}
    return given, takes_waveforms
