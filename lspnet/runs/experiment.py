"""A checked config, bound to its trials: builds pipelines and fits them on splits."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch

from lspnet.data.config import DataConfig
from lspnet.data.trials import Trials
from lspnet.evaluation.splits import EvaluationConfig, Split, inner_groups
from lspnet.evaluation.units import with_units
from lspnet.models.base import FitContext
from lspnet.options import Count, Natural, Positive, configure
from lspnet.pipeline import DEFAULT_CACHE_GB, Pipeline
from lspnet.pipeline.wiring import DEFAULT_STAGES, check_stages
from lspnet.stages.source import Source

Options = dict[str, Any]


@dataclass(frozen=True)
class RunConfig:
    seed: Natural = 0
    cache_gb: Positive = DEFAULT_CACHE_GB
    threads: Count | None = None
    data: Options = field(default_factory=dict)
    preprocess: Options = field(default_factory=dict)
    spatial: Options = field(default_factory=dict)
    estimator: Options = field(default_factory=dict)
    features: Options = field(default_factory=dict)
    model: Options = field(default_factory=dict)
    evaluation: Options = field(default_factory=dict)
    trainer: Options = field(default_factory=dict)
    logger: Options = field(default_factory=dict)

    @property
    def stages(self) -> dict[str, Options]:
        return {group: getattr(self, group) for group in DEFAULT_STAGES}

    @property
    def data_config(self) -> DataConfig:
        return configure(DataConfig, self.data, "data")

    @property
    def evaluation_config(self) -> EvaluationConfig:
        return configure(EvaluationConfig, self.evaluation, "evaluation")


def check_config(options: Mapping[str, Any]) -> RunConfig:
    """Everything that can be checked without the data."""
    config = configure(RunConfig, options)
    check_stages(config.stages)
    _ = config.data_config, config.evaluation_config
    return config


class Experiment:
    def __init__(
        self, config: RunConfig, trials: Trials, device: torch.device | str = "cpu"
    ) -> None:
        self.config, self.device, self.evaluation = config, device, config.evaluation_config
        self.trials = with_units(trials, self.evaluation)
        self.template = self.new_pipeline()
        self.template.check_fits(len(trials))
        self.on_epoch: Callable[[int], None] | None = None

    def new_pipeline(self) -> Pipeline:
        trials, config = self.trials, self.config
        pipeline = Pipeline(
            config.stages, trials.spec, trials.class_names, cache_gb=config.cache_gb
        )
        return pipeline.to(self.device)

    def check_trainer(self) -> None:
        if self.template.model.is_network:
            from lspnet.models.networks.trainer import make_trainer

            make_trainer(self.config.trainer, torch.device(self.device), 1, [])

    @cached_property
    def source(self) -> Source:
        return self.template.to(self.device).precompute(self.trials.x)

    def plan(
        self, rows: np.ndarray, y: np.ndarray, number: int, **trainer: Any
    ) -> tuple[np.ndarray, FitContext]:
        """The rows that a fit uses, and its context. The seed depends on ``number`` alone."""
        rows, groups = inner_groups(replace(self.trials, y=y), self.evaluation, rows)
        return rows, FitContext(
            seed=int(np.random.SeedSequence([self.config.seed, number]).generate_state(1)[0]),
            groups=groups,
            trainer={**self.config.trainer, **trainer},
            on_epoch=self.on_epoch,
        )

    def fit(self, rows: np.ndarray, y: np.ndarray, number: int, **trainer: Any) -> Pipeline:
        """A new pipeline, fitted on ``rows``."""
        rows, context = self.plan(rows, y, number, **trainer)
        pipeline = self.new_pipeline()
        pipeline.record_amplitude(self.trials.x, rows)
        return pipeline.fit_precomputed(self.source.subset(rows), y[rows], context)

    def test(self, split: Split, y: np.ndarray, number: int) -> tuple[np.ndarray, Pipeline]:
        pipeline = self.fit(split.train, y, number)
        return pipeline.predict_precomputed(self.source.subset(split.test)), pipeline

    def predictions(self, splits: list[Split], y: np.ndarray | None = None) -> list[np.ndarray]:
        labels = self.trials.y if y is None else y
        return [self.test(split, labels, number)[0] for number, split in enumerate(splits, 1)]
