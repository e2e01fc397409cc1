"""A checked config, bound to its trials: builds pipelines and fits them on splits."""

import copy
import math
import re
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch

from lspnet.along.decisions import Operating
from lspnet.data.limits import GB, available_memory
from lspnet.data.trials import Trials
from lspnet.errors import UsageError
from lspnet.evaluation.added_value import covariate_columns
from lspnet.evaluation.along import inner_recordings, learn_along
from lspnet.evaluation.calibration import label_is_personal, people_of
from lspnet.evaluation.courses import Courses, check_along
from lspnet.evaluation.diagnosis import choose_threshold
from lspnet.evaluation.judging import add_origin
from lspnet.evaluation.sizes import smaller
from lspnet.evaluation.splits import Split, inner_groups
from lspnet.evaluation.units import recordings, with_units
from lspnet.grouping import is_pure, numbered
from lspnet.models.base import FitContext, UsersModel, inner_splits
from lspnet.models.calibration import Adaptable
from lspnet.models.networks.module import UsersModule
from lspnet.objects import is_named, named_in, objects_in, resolve
from lspnet.pipeline import Pipeline
from lspnet.pipeline.adapting import check_adaptable
from lspnet.pipeline.effects import check_own_steps
from lspnet.pipeline.starting import inherited, start_warnings
from lspnet.stages.base import Stage
from lspnet.stages.chain import precompute
from lspnet.stages.source import Source

from .config import RunConfig
from .fingerprint import fingerprint
from .workers import can_fork

_INNER_FOLDS = 4
Parts = list[tuple[np.ndarray, np.ndarray]]


class Experiment:
    def __init__(
        self, config: RunConfig, trials: Trials, device: torch.device | str = "cpu"
    ) -> None:
        config = config.with_power_alone() if len(trials.spec.ch_names) == 1 else config
        self.config, self.device, self.evaluation = config, device, config.evaluation_config
        check_along(trials, self.evaluation, config.context)
        self.evaluation.check_classes(trials)
        covariate_columns(trials, self.evaluation.covariates or [])
        self.held_out = (np.zeros(0, int), np.zeros(0))  # of the last fit's training trials
        self.trials = with_units(trials, self.evaluation)
        self.template = self.new_pipeline()
        self.saved = self.template.saved_start()
        self.seen, self.doubt = inherited(self.template.model, self.saved)
        warnings = self.template.warnings() + start_warnings(self.saved, self.doubt, trials)
        self.trials = self.trials.with_log(warnings=trials.warnings + warnings)
        check_own_steps(self.template.model, config.recipe)
        self.template.check_fits(len(trials))
        if self.evaluation.calibration_sizes:
            check_adaptable(self.template.model)
        self.folders: dict[str, str] = {}  # where the user's callbacks write
        self.on_epoch: Callable[[int], None] | None = None

    def new_pipeline(self) -> Pipeline:
        trials, config = self.trials, self.config
        pipeline = Pipeline(
            config.stages,
            trials.spec,
            trials.class_names,
            cache_gb=config.cache_gb,
            target=trials.target,
        )
        return pipeline.to(self.device)

    @cached_property
    def fingerprint(self) -> str | None:
        """What stands for the user's own code and weights in this experiment."""
        stages = [own for own in self.template.modules() if isinstance(own, Stage)]
        options: Any = {
            **vars(self.config),
            "logger": None,
            "trainer": self.config.trainer | {"logger": None},
        }
        named = [*map(type, stages), *(resolve(name, "") for name in named_in(options))]
        model = self.template.model
        objects = [own for own in objects_in(options) if own is not options["model"].get("given")]
        if isinstance(model, UsersModel) and not is_named(options["model"]["given"]):
            objects.append(model.identity())
        elif isinstance(model, UsersModule):  # its source is known, but not a file that it reads
            objects.append(dict(model.identity().state_dict()))
        return fingerprint([*objects, *([self.saved.state] if self.saved else [])], named)

    def check_trainer(self) -> None:
        """Refuse wrong `trainer.*` options. Forked workers then find Lightning imported."""
        if self.template.model.is_network:
            from lspnet.models.networks.trainer import (
                make_trainer,
                quiet_lightning,
                users_callbacks,
            )

            options = {**self.config.trainer, "logger": None}
            with quiet_lightning():
                callbacks = users_callbacks(FitContext(trainer=options))
                make_trainer(options, torch.device(self.device), callbacks)

    def judge_origin(self, metrics: dict[str, Any], rows: np.ndarray) -> None:
        """Take the claim away if the starting weights have seen any of these test trials."""
        rows = np.unique(rows)
        n_seen = self.seen.holds(self.trials.x, rows).sum() if len(self.seen.hashes) else 0
        add_origin(metrics, int(n_seen), len(rows), self.doubt)

    @cached_property
    def source(self) -> Source:
        return self.template.to(self.device).precompute(self.trials.x)

    @cached_property
    def covariances(self) -> Source:
        """What the guards of all folds judge the trials by."""
        guard, source = self.template.guard, self.template.source(self.trials.x)
        source = source.then(guard.covariances)
        return source.cached() if guard.repairs else source

    def bad_channels(self, pipeline: Pipeline, rows: np.ndarray) -> np.ndarray:
        """Return which channels of those trials the pipeline repairs."""
        if not pipeline.guard.repairs:
            return np.zeros((len(rows), 0), bool)
        judged = self.covariances.subset(rows).then(lambda own: pipeline.guard.judge(own).is_bad)
        return judged.collect().numpy()

    def source_for(self, pipeline: Pipeline, rows: np.ndarray) -> Source:
        """Return the precomputed rows. Only those that the pipeline repairs are computed anew."""
        shared = self.source.subset(rows)
        if not len(changed := np.flatnonzero(self.bad_channels(pipeline, rows).any(1))):
            return shared
        trials = pipeline.source(self.trials.x).then(pipeline.guard)
        patch = precompute(self.template.chain, trials.subset(rows[changed]))
        return shared.patched(changed, patch) or precompute(
            self.template.chain, trials.subset(rows)
        )

    def outputs(self, pipeline: Pipeline, rows: np.ndarray) -> np.ndarray:
        return pipeline.predict_precomputed(self.source_for(pipeline, rows))

    def n_workers(self, n_fits: int) -> int:
        """How many fits to run side by side; zero where each should have all the threads."""
        n_threads, n_bytes = torch.get_num_threads(), 4 * math.prod(self.trials.x.shape)
        is_small = n_bytes <= self.config.cache_gb * GB and n_fits >= max(4, n_threads / 2)
        on_cpu = torch.device(self.device).type == "cpu"
        if not (is_small and on_cpu and can_fork()) or n_threads == 1:
            return 0
        if self.fingerprint:  # the user's own code and its libraries may not survive a fork
            return 0
        need = GB + 4 * n_bytes + self.template.model.bytes_to_fit(len(self.trials))
        return int(np.clip(available_memory() // need, 1, n_threads))

    def plan(
        self, rows: np.ndarray, y: np.ndarray, number: int, **trainer: Any
    ) -> tuple[np.ndarray, FitContext]:
        """The rows that a fit uses, and its context. The seed depends on ``number`` alone."""
        rows, groups = inner_groups(replace(self.trials, y=y), self.evaluation, rows)
        people = None
        if groups is not None and (self.evaluation.calibration_sizes or not number):
            people = people_of(self.trials, self.evaluation)[rows]
            people = people if is_pure(people, numbered(groups)).all() else None
        return rows, FitContext(
            seed=int(np.random.SeedSequence([self.config.seed, number]).generate_state(1)[0]),
            groups=groups,
            trainer={**self.folders, **self.config.trainer, "logger": None, **trainer},
            name=f"fold_{number}" if number else "all_trials",
            recipe=self.config.recipe,
            on_epoch=self.on_epoch,
            people=people,
            subjects=None if "" in self.trials.subjects else self.trials.subjects[rows],
        )

    def fit(
        self,
        rows: np.ndarray,
        y: np.ndarray,
        number: int,
        checkpoint: Path | None = None,
        **trainer: Any,
    ) -> Pipeline:
        """A new pipeline, fitted on ``rows``, with what it learns of context and events."""
        pipeline = self.fit_bare(rows, y, number, checkpoint, **trainer)
        config, held_out = self.evaluation, []
        if config.is_along:
            inner = inner_recordings(self.courses, config, rows, self.config.seed + number)
            held_out = self._held_out(inner, y, number)
            pipeline.along = learn_along(self.courses, self.config.context, config.event, held_out)
        if config.sensitivity or (config.covariates and number):
            self.held_out = self._joined(
                pipeline, held_out or self._of_inner_folds(rows, y, number)
            )
        if config.positive:
            operating = Operating(config.positive)
            if wanted := config.sensitivity:
                operating = choose_threshold(self.trials, config.positive, wanted, *self.held_out)
            pipeline.along = replace(pipeline.along, operating=operating)
        return pipeline

    def _held_out(self, pairs: Parts, y: np.ndarray, number: int) -> Parts:
        return [
            (test, self.outputs(self.fit_bare(train, y, number), test)) for train, test in pairs
        ]

    def _of_inner_folds(self, rows: np.ndarray, y: np.ndarray, number: int) -> Parts:
        rows, context = self.plan(rows, y, number)
        if not (inner := inner_splits(self.trials.target.strata(y)[rows], context, _INNER_FOLDS)):
            raise UsageError(
                "evaluation.sensitivity and covariates need held-out training data, and there are "
                "too few groups of some class. Add more, or leave the option out."
            )
        return self._held_out([(rows[train], rows[test]) for train, test in inner], y, number)

    def _joined(self, pipeline: Pipeline, parts: Parts) -> tuple[np.ndarray, np.ndarray]:
        context = pipeline.along.context
        if context.seconds:
            parts = [(rows, self.courses.with_context(context, rows, own)) for rows, own in parts]
        return np.concatenate([rows for rows, _ in parts]), np.concatenate([o for _, o in parts])

    def by_size(self, split: Split, number: int) -> dict[int, np.ndarray]:
        """Return the test outputs of fits to smaller parts of the training trials."""
        y, found = self.trials.y, {}
        for size in self.evaluation.sizes or ():
            rows = smaller(
                self.trials, self.evaluation, split.train, size, [self.config.seed, number]
            )
            found[size] = self.outputs(self.fit_bare(rows, y, number), split.test)
        return found

    @cached_property
    def courses(self) -> Courses:
        return Courses(self.trials)

    def with_context(self, pipeline: Pipeline, split: Split, outputs: np.ndarray) -> np.ndarray:
        context = pipeline.along.context
        return (
            self.courses.with_context(context, split.test, outputs) if context.seconds else outputs
        )

    def fit_bare(
        self,
        rows: np.ndarray,
        y: np.ndarray,
        number: int,
        checkpoint: Path | None = None,
        **trainer: Any,
    ) -> Pipeline:
        rows, context = self.plan(rows, y, number, **trainer)
        if not number and len(subjects := set(self.trials.subjects[rows])) < len(
            set(self.trials.subjects)
        ):
            context = replace(context, name=re.sub(r"[^\w-]+", "_", f"subject_{min(subjects)}"))
        context, pipeline = replace(context, checkpoint=checkpoint), self.new_pipeline()
        pipeline.record_amplitude(self.trials.x, rows)
        if not number:  # a model that is kept
            pipeline.seen = self.seen.including(self.trials.x, rows)
            groupings = [recordings(self.trials)[rows], self.trials.target.strata(y)[rows]]
            pipeline.record_looks(self.trials.x, rows, groupings)
        if isinstance(pipeline.model, Adaptable):
            pipeline.model.label_is_personal.fill_(label_is_personal(self.trials))
        if pipeline.guard.repairs or not number:
            pipeline.learn_guard(self.covariances.subset(rows), y[rows])
        context = replace(
            context, waveforms=pipeline.source(self.trials.x).subset(rows).then(pipeline.guard)
        )
        return pipeline.fit_precomputed(self.source_for(pipeline, rows), y[rows], context)

    def test(self, split: Split, y: np.ndarray, number: int) -> tuple[np.ndarray, Pipeline]:
        pipeline = self.fit(split.train, y, number)
        return self.with_context(pipeline, split, self.predict(pipeline, split, y)), pipeline

    def predict(
        self, pipeline: Pipeline, split: Split, y: np.ndarray, size: int | None = None
    ) -> np.ndarray:
        """For the split's test trials, each alone, after calibrating on so many of each person."""
        size = max(self.evaluation.calibration_sizes, default=0) if size is None else size
        if not size:
            return self.outputs(pipeline, split.test)
        adapted = copy.deepcopy(pipeline)
        probabilities = np.empty((len(split.test), len(self.trials.class_names)))
        for person in split.new_subjects:
            first = person.first[:size]
            adapted.adapt(
                self.trials.x[first], y[first] if self.evaluation.calibration_labels else None
            )
            places = np.searchsorted(split.test, person.tested)
            probabilities[places] = self.outputs(adapted, person.tested)
        return probabilities

    def predictions(self, splits: list[Split], y: np.ndarray | None = None) -> list[np.ndarray]:
        labels = self.trials.y if y is None else y
        return [self.test(split, labels, number)[0] for number, split in enumerate(splits, 1)]
