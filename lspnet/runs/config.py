"""The checked config of a run."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from lspnet.along.context import Direction
from lspnet.data.config import DataConfig, as_list
from lspnet.errors import UsageError
from lspnet.evaluation.config import EvaluationConfig, refuse_idle_options
from lspnet.models.base import Recipe
from lspnet.objects import in_plain_values
from lspnet.options import Count, Natural, Positive, configure
from lspnet.pipeline import DEFAULT_CACHE_GB
from lspnet.pipeline.composing import stages_of
from lspnet.stages.base import OWN_STEPS

from .devices import check_precision

Options = dict[str, Any]


@dataclass(frozen=True)
class RunConfig:
    seed: Natural = 0
    cache_gb: Positive = DEFAULT_CACHE_GB
    context: Direction = "none"
    keep: Literal["all", "best", "scores"] = "all"
    threads: Count | None = None
    data: Options = field(default_factory=dict)
    preprocess: Options = field(default_factory=dict)
    spatial: Options = field(default_factory=dict)
    estimator: Options = field(default_factory=dict)
    features: Options = field(default_factory=dict)
    model: Options = field(default_factory=dict)
    optimizer: Options = field(default_factory=dict)
    scheduler: Options = field(default_factory=dict)
    augment: Options = field(default_factory=dict)
    evaluation: Options = field(default_factory=dict)
    trainer: Options = field(default_factory=dict)
    logger: Options = field(default_factory=dict)
    added_steps: dict[str, Options] = field(default_factory=dict)

    def as_options(self) -> Options:
        """Return it as users write it, and as the run's files hold it."""
        options = dict(vars(self))
        added = options.pop("added_steps")
        return in_plain_values(options | added)

    def with_power_alone(self) -> "RunConfig":
        """Return it without the covariances of ``multichannel``, which need several channels."""
        if self.features.get("name") != "multichannel":
            return self
        if self.features.get("bands"):
            raise UsageError("features.bands needs several channels. Leave it out.")
        options = {key: value for key, value in self.features.items() if key != "bands"}
        return replace(self, features=options | {"name": "power"})

    @property
    def recipe(self) -> Recipe:
        return Recipe(self.optimizer, self.scheduler, self.augment)

    @property
    def stages(self) -> dict[str, Options]:
        return {step: getattr(self, step) for step in OWN_STEPS} | self.added_steps

    @property
    def data_config(self) -> DataConfig:
        given = configure(DataConfig, self.data, "data")
        columns = [*(as_list(given.columns) or []), *(self.evaluation_config.covariates or [])]
        return replace(given, columns=columns or None)

    @property
    def evaluation_config(self) -> EvaluationConfig:
        given = configure(EvaluationConfig, self.evaluation, "evaluation")
        return replace(given, has_context=self.context != "none")


def check_config(options: Mapping[str, Any]) -> RunConfig:
    """Check what `compose` has left to check, as far as that needs no data."""
    added = {step: own for step, own in stages_of(options).items() if step not in OWN_STEPS}
    config = configure(RunConfig, {key: own for key, own in options.items() if key not in added})
    config = replace(config, added_steps=added)
    check_precision(config.trainer)
    _, evaluation = config.data_config, config.evaluation_config
    refuse_idle_options(vars(evaluation), config.evaluation, evaluation.is_along)
    return config
