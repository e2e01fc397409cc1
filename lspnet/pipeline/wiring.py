"""Builds the stages that a config names, and agrees on what each hands to the next."""

from collections.abc import Mapping
from typing import Any, cast

from torch import nn

from lspnet.errors import UsageError, listing
from lspnet.models.base import Model
from lspnet.models.estimators import UsersEstimator
from lspnet.models.networks.base import Network
from lspnet.models.networks.deep import Deep
from lspnet.models.networks.module import UsersModule
from lspnet.models.stack import Stack
from lspnet.options import configure
from lspnet.stages.base import REGISTRY, Stage, make_stage
from lspnet.stages.estimator.base import Estimator, GridEstimator
from lspnet.stages.features.base import Features

DEFAULT_STAGES = {
    "preprocess": "standard",
    "spatial": "none",
    "estimator": "lsp_hats",
    "features": "power",
    "model": "mlp",
}


def make_users_stage(given: Any, options: Mapping[str, Any]) -> Model:
    """Wrap a scikit-learn estimator or a module. ``options`` are those of its config."""
    if isinstance(given, type):
        raise UsageError(f"model is the class {given.__name__}. Give an instance of it.")
    if not isinstance(given, nn.Module) and not all(
        hasattr(given, m) for m in ("fit", "get_params")
    ):
        raise UsageError(
            f"model={given!r} is not valid. Give a name, a dict of options, a scikit-learn "
            "estimator or a torch.nn.Module."
        )
    training = {k: v for k, v in options.items() if k not in ("name", "given", "takes_waveforms")}
    stage: Any = configure(
        UsersModule if isinstance(given, nn.Module) else UsersEstimator, training, "model"
    )
    stage.__dict__.update(given=given, name=type(given).__name__)  # so it is no submodule
    if options.get("takes_waveforms"):
        stage.accepts = ("signal",)
    return stage


def make_stages(
    config: Mapping[str, Any], until: str = "model", users_model: Any = None
) -> dict[str, Stage]:
    groups = list(DEFAULT_STAGES)[: list(DEFAULT_STAGES).index(until) + 1]
    stages: dict[str, Stage] = {}
    for group in groups:
        given = config.get(group) or {}
        options = {"name": given} if isinstance(given, str) else given
        if group == "model" and users_model is not None:
            stages[group] = make_users_stage(users_model, options)
        else:
            stages[group] = make_stage(group, **{"name": DEFAULT_STAGES[group], **options})
    return stages


def check_stages(config: Mapping[str, Any], users_model: Any = None) -> None:
    connect(make_stages(config, users_model=users_model))


def connect(stages: dict[str, Stage]) -> dict[str, Stage]:
    """Agree on what each stage hands to the next, or refuse the combination."""
    estimator = cast(Estimator, stages["estimator"])
    features, model = cast(Features, stages.get("features")), cast(Model, stages.get("model"))
    if estimator.tuned and not isinstance(model, Network):
        raise UsageError(
            "estimator.trainable=true needs a network. Use model=mlp, model=cnn or model=deep."
        )
    if features is None:
        estimator.kind = "image" if "image" in estimator.offers else estimator.kind
        return stages
    others = {g: stage for g, stage in stages.items() if stage not in (estimator, features)}
    if isinstance(model, Deep):
        if not isinstance(estimator, GridEstimator) or features.name != "power":
            raise UsageError(
                "model=deep makes its own features from the estimator's image. Leave features "
                "out, and choose an estimator other than none."
            )
        estimator.kind = "image"
        model.adopt(estimator)
        return others
    if model is not None and model.accepts == ("signal",) and not isinstance(model, Stack):
        if estimator.name not in ("lsp_hats", "none") or features.name != "power":
            raise UsageError(
                f"model={model.name} works on the waveforms, so estimator={estimator.name} and "
                f"features={features.name} would have no effect. Leave both out, or use one of "
                f"model={listing(n for n in REGISTRY['model'] if n != model.name)}."
            )
        return others

    features.for_images = model is not None and model.accepts == ("image",)
    if features.for_images and not features.keeps_images:
        raise UsageError(
            f"model={model.name} needs images, which features={features.name} does not give. Use "
            "features=power, or one of model="
            f"{listing(n for n, m in REGISTRY['model'].items() if 'vector' in m.accepts)}."
        )
    takes = [kind for kind in features.accepts if not (features.for_images and kind == "atoms")]
    if not (kinds := [kind for kind in estimator.offers if kind in takes]):
        classes = cast(dict[str, type[Estimator]], REGISTRY["estimator"])
        suitable = [name for name, cls in classes.items() if set(cls.offers) & set(takes)]
        raise UsageError(
            f"features={features.name} cannot use the output of estimator={estimator.name}. "
            f"It works with estimator={listing(suitable)}."
        )
    estimator.kind = kinds[0]
    if not isinstance(model, Stack):
        return stages
    if stages["spatial"].uses_labels:
        raise UsageError(
            f"spatial={stages['spatial'].name} would see the labels of the trials that model=stack "
            "holds out. Leave it out: the stack learns spatial filters of its own."
        )
    model.adopt(estimator, features)
    return others
