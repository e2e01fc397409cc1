"""Builds the stages that a config names, and agrees on what each hands to the next."""

from collections.abc import Mapping
from typing import Any

from torch import nn

from lspnet.errors import UsageError, unknown
from lspnet.models.base import Model
from lspnet.models.estimators import UsersEstimator
from lspnet.models.networks.module import UsersModule
from lspnet.objects import TARGET, built, is_named, resolve
from lspnet.options import configure
from lspnet.plugins import load_plugins
from lspnet.presets import as_options, default_stage, train_options
from lspnet.stages.base import INSTALL_HINT, KINDS, REGISTRY, Stage, make_stage, step_order
from lspnet.stages.chain import wanted_of
from lspnet.stages.preprocess import Preprocess


def make_users_stage(options: Mapping[str, Any]) -> Model:
    """Wrap the scikit-learn estimator or the module that ``options`` holds, or names, as given."""
    given = options["given"]
    if isinstance(given, type):
        raise UsageError(f"model is the class {given.__name__}. Give an instance of it.")
    kind = resolve(given[TARGET], "model") if is_named(given) else type(given)
    is_estimator = not isinstance(given, nn.Module) and all(
        hasattr(kind, m) for m in ("fit", "get_params")
    )
    if not (is_estimator or is_named(given) or isinstance(given, nn.Module)):
        raise UsageError(
            f"model={given!r} is not valid. Give a name, a dict of options, a scikit-learn "
            "estimator or a torch.nn.Module."
        )
    training = {k: v for k, v in options.items() if k not in ("name", "given", "takes_waveforms")}
    stage: Any = configure(UsersEstimator if is_estimator else UsersModule, training, "model")
    given = built(given, "model") if is_estimator else given
    vars(stage).update(given=given, name=kind.__name__, chosen=tuple(training))  # so no submodule
    if options.get("takes_waveforms"):
        stage.accepts = ("signal",)
    return stage


def make_stages(config: Mapping[str, Any], until: str = "model") -> dict[str, Stage]:
    """Return a stage for each step, in their order. An added step runs only where it is named."""
    if others := config.keys() - step_order():
        load_plugins()
        others -= {*step_order(), *train_options(), "experiment", "hydra"}  # of a whole config
    for step in others:
        raise UsageError(f"{unknown('step', step, step_order())} {INSTALL_HINT}")
    stages: dict[str, Stage] = {}
    for step in step_order()[: step_order().index(until) + 1]:
        options = as_options(step, config.get(step))
        if step == "model" and "given" in options:
            stages[step] = make_users_stage(options)
        elif name := options.pop("name", default_stage(step)):
            stages[step] = make_stage(step, name, **options)
        elif options:
            raise unknown(step, "", REGISTRY[step])
    if isinstance(first := stages.get("preprocess"), Preprocess):
        # Whoever asks for images or features wants to see what is there.
        first.interference = first.interference or ("remove" if until == "model" else "keep")
    return stages


def bypassed(stages: Mapping[str, Stage]) -> list[str]:
    """Return the steps that do not run ahead of a model that takes the waveforms."""
    if "model" not in stages or stages["model"].accepts != ("signal",):
        return []
    is_ahead = step_order()[: step_order().index("estimator")].__contains__
    return [step for step in stages if step != "model" and not is_ahead(step)]


def idle(stages: Mapping[str, Stage]) -> list[str]:
    """Return the steps that the model has no use for."""
    return [step for step in bypassed(stages) if step not in stages["model"].parts]


def connect(stages: Mapping[str, Stage]) -> dict[str, Stage]:
    """Hand each stage its parts, and return the stages that run in a row, or refuse them."""
    model, running = stages.get("model"), [step for step in stages if step not in bypassed(stages)]
    adopted = {part for step in running for part in stages[step].parts}
    in_a_row = {step: stages[step] for step in running if step not in adopted}
    if getattr(stages.get("estimator"), "tuned", False) and not getattr(model, "is_network", False):
        raise UsageError(
            "estimator.trainable=true needs a network. Use model=mlp, model=cnn or model=deep."
        )
    for index, stage in enumerate(chain := list(in_a_row.values())):
        stage.adopt([stages[step] for step in stage.parts], chain[:index])
    wanted_of(chain, KINDS)
    return in_a_row
