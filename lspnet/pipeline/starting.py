"""`model.init`: starting a fit from a saved network, and knowing what that has seen."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from lspnet.data.cutting.conform import amplitude_warning
from lspnet.data.seen import Seen
from lspnet.data.trials import InputSpec, Trials
from lspnet.errors import UsageError, listing
from lspnet.legacy.models import migrate
from lspnet.models.base import Start
from lspnet.models.networks.module import KEEP, UsersModule
from lspnet.presets import Options
from lspnet.stages.base import REGISTRY
from lspnet.targets.base import Target
from lspnet.targets.choice import stored_target

from .steps import Steps
from .stored import model_file, read_model, stored_seen, stored_spec

_TUNING_RATE = 0.3  # of the usual one, at which a few trials would undo what was learned


@dataclass(frozen=True)
class Saved:
    path: Path
    stages: dict[str, Options]
    spec: InputSpec
    target: Target
    state: dict[str, Tensor]
    seen: Seen

    def state_of(self, step: str) -> dict[str, Tensor]:
        prefix = f"stages.{step}."
        return {k.removeprefix(prefix): v for k, v in self.state.items() if k.startswith(prefix)}

    def predicts(self, target: Target) -> bool:
        """Whether it gives that number, or those classes in any order."""
        if names := self.target.class_names:
            return set(names) == set(target.class_names)
        return self.target.describe_outputs() == target.describe_outputs()

    def start_for(self, target: Target) -> Start:
        if not self.predicts(target):
            return Start(self.state_of("model"), None)
        places = [self.target.class_names.index(name) for name in target.class_names]
        return Start(self.state_of("model"), places)


def saved_start(init: Any) -> Saved | None:
    if init is None or init == KEEP:
        return None
    if not isinstance(init, str):
        raise UsageError(
            f"model.init takes the path of a saved run, or keep, and got a {type(init).__name__}. "
            "Save that first."
        )
    content = migrate(read_model(path := model_file(init)))
    spec, target = stored_spec(content), stored_target(content)
    return Saved(path, content["stages"], spec, target, content["state"], stored_seen(content))


def start_of(pipeline: Steps) -> Saved | None:
    """Return the saved network that ``model.init`` names, once it is known to fit."""
    if saved := saved_start(getattr(pipeline.chain[-1], "init", None)):
        check_start(saved, pipeline.config, pipeline.spec)
    return saved


def stages_to_start_from(saved: Saved, has_module: bool) -> dict[str, Options]:
    """Return the saved stages, which then stand where a preset would."""
    model = saved.stages["model"]
    if ("given" in model) != has_module:
        fix = "Leave out your module." if has_module else "Give that module too, as model.module."
        raise UsageError(f"model.init={saved.path} holds the network {model['name']}. {fix}")
    if not has_module and not getattr(REGISTRY["model"].get(model["name"]), "is_network", True):
        raise UsageError(
            f"model.init={saved.path} holds model={model['name']}, which is no network. To adapt "
            "a stack, use lspnet calibrate."
        )
    stages = {step: own for step, own in saved.stages.items() if step != "model"}
    if has_module:
        return stages
    usual: Any = getattr(REGISTRY["model"].get(model["name"]), "lr", model["lr"])
    return stages | {"model": model | {"lr": min(model["lr"], _TUNING_RATE * usual)}}


def check_start(saved: Saved, config: Mapping[str, Options], spec: InputSpec) -> None:
    """The weights suit only the input, and the earlier stages, that they were trained with."""
    differences = []
    for step, new in config.items():
        old = saved.stages.get(step, {})
        keys = ["name"] if step == "model" or old.get("name") != new.get("name") else list(old)
        odd = [key for key in keys if old.get(key) != new.get(key) and "given" not in old]
        differences += [f"{step}.{key}={old.get(key)}".replace(".name", "") for key in odd]
    inputs = {
        f"data.channels=[{','.join(saved.spec.ch_names)}]": saved.spec.ch_names != spec.ch_names,
        f"data.sfreq={saved.spec.sfreq:g}": not np.isclose(saved.spec.sfreq, spec.sfreq),
        f"trials of {saved.spec.n_times} samples": saved.spec.n_times != spec.n_times,
    }
    if differences := differences + [text for text, differs in inputs.items() if differs]:
        raise UsageError(
            f"model.init={saved.path} was trained with {listing(differences, 4)}, and its weights "
            "suit nothing else. Use the same."
        )


def inherited(model: Any, saved: Saved | None) -> tuple[Seen, str | None]:
    """Return what the starting weights have seen, and a sentence if some of that is unknown."""
    if saved:
        doubt = f"{saved.path} does not list all the trials that its weights were trained on."
        return saved.seen, None if saved.seen.is_complete else doubt
    if isinstance(model, UsersModule) and (kept := model.kept_weights()):
        why = (
            "by model.init=keep" if model.init else "since they are frozen or no reset reaches them"
        )
        return (
            Seen(),
            f"Each fold kept values of {model.name} as given ({listing(kept, 3)}), {why}.",
        )
    return Seen(is_complete=True), None


def start_warnings(saved: Saved | None, doubt: str | None, trials: Trials) -> list[str]:
    texts = [doubt] if doubt else []
    if saved and not saved.predicts(trials.target):
        texts.append(f"model.init gives {saved.target.describe_outputs()}, so it gets a new head.")
    if saved:
        some = trials.x[np.arange(0, len(trials), max(1, len(trials) // 200))]
        texts += filter(None, [amplitude_warning(float(saved.state["amplitude"]), some)])
    return texts
