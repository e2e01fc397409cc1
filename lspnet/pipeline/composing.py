"""The one way from a user's choices to a config, for commands, `evaluate` and scikit-learn."""

import re
from collections.abc import Mapping
from typing import Any, cast

from lspnet.errors import UsageError, listing, unknown, warn
from lspnet.legacy.options import WERE_IGNORED
from lspnet.models.base import Model
from lspnet.plugins import load_plugins
from lspnet.presets import Options, as_options, preset, train_options
from lspnet.stages.base import REGISTRY, make_stage, step_order

from .wiring import connect, idle, make_stages, make_users_stage


def stages_of(options: Mapping[str, Any]) -> dict[str, Options]:
    """Return the entries of a config that are steps."""
    return {step: options[step] for step in step_order() if step in options}


def compose(experiment: str | None = None, **given: Any) -> tuple[Options, Any]:
    """Return the whole config, and the user's own model or None. Refuse stages that do not fit.

    ``given`` holds only what the user chose, which overrides the preset ``experiment``.
    """
    given = {key: value for key, value in given.items() if value is not None}
    for step in given.keys() - (known := train_options()).keys():
        load_plugins()
        if step not in step_order():
            raise unknown("option", step, dict.fromkeys([*known, *step_order()]))
        given[step] = as_options(step, given[step])
    users_model, training = _own_model(given.get("model"))
    if users_model is None:
        options = train_options(experiment, **given)
    else:
        options, takes_waveforms = _options_for_own_model(experiment, given)
        name, text = make_users_stage(users_model, training).name, described(users_model)
        options["model"] = {"name": name, "given": text, "takes_waveforms": takes_waveforms}
        options["model"] |= training
    stages = make_stages(stages_of(options), users_model=users_model)
    for step in idle(stages):
        if as_options(step, given.get(step)) and (name := stages[step].name) != "none":
            _refuse_idle(step, name, stages["model"].name)
    connect(stages)
    return options, users_model


def _refuse_idle(step: str, name: str, model: str) -> None:
    takers = [n for n, cls in REGISTRY["model"].items() if "signal" not in cls.accepts]
    text = (
        f"model={model} works on the waveforms, so {step}={name} and its options have no effect. "
        f"Leave {step} out, or use one of model={listing(takers)}."
    )
    if (step, name) not in WERE_IGNORED:
        raise UsageError(text)
    warn(text)


def described(value: Any) -> str:
    """Return the whole repr, without the addresses that change from one process to the next."""
    try:
        text = value.__repr__(N_CHAR_MAX=10**5)  # scikit-learn shortens a long one
    except TypeError:
        text = repr(value)
    return re.sub(r" at 0x[0-9a-fA-F]+", "", " ".join(text.split()))


def _own_model(model: Any) -> tuple[Any, Options]:
    """Return the user's own model, or None, and the options of its training."""
    if isinstance(model, Mapping):
        training = {key: value for key, value in model.items() if key != "module"}
        return model.get("module"), as_options("model", training) if "module" in model else {}
    return None if isinstance(model, str) else model, {}


def _options_for_own_model(experiment: str | None, given: Options) -> tuple[Options, bool]:
    """Return the config, and whether the model gets the waveforms."""
    of_preset = preset(experiment) if experiment else {}
    replaced = REGISTRY["model"].get(of_preset.get("model", {}).get("name", ""), Model)
    estimator, features = (
        ({} if cast(type[Model], replaced).parts else of_preset.get(step, {}))
        | as_options(step, given.get(step))
        for step in ("estimator", "features")
    )
    given = {**given, "model": None}
    takes_waveforms = not features and estimator in ({}, {"name": "none"})
    if takes_waveforms:
        as_it_is = {"demean": False} | as_options("preprocess", given.get("preprocess"))
        given |= {"estimator": "none", "preprocess": as_it_is}
    elif not estimator:
        needs_waveforms = make_stage("features", features.get("name", "power")).accepts == (
            "signal",
        )
        given |= {"estimator": "none"} if needs_waveforms else {}
    return train_options(experiment, **given), takes_waveforms
