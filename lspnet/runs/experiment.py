"""A checked config, bound to its trials: builds pipelines and fits them on splits."""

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
from lspnet.evaluation.origin import Origin
from lspnet.evaluation.sizes import smaller
from lspnet.evaluation.splits import Split, inner_groups
from lspnet.evaluation.units import recordings, with_units
from lspnet.grouping import is_pure, numbered
from lspnet.models.base import FitContext, UsersModel, inner_splits
from lspnet.models.networks.module import UsersModule
from lspnet.objects import is_named, named_in, objects_in, resolve
from lspnet.pipeline import Pipeline
from lspnet.pipeline.adapting import calibrated, check_adaptable
from lspnet.pipeline.effects import check_own_steps
from lspnet.pipeline.fitting import SharedWork, TrainingRows, check_fits
from lspnet.pipeline.starting import inherited, start_of, start_warnings
from lspnet.ranks import rank_and_world
from lspnet.stages.base import Stage

from .config import RunConfig
from .fingerprint import fingerprint
from .sharing import StageMemo, SweepJob
from .workers import can_fork

_INNER_FOLDS = 4
HeldOut = tuple[np.ndarray, np.ndarray]  # rows and their outputs, or training and test rows


class Experiment:
    def __init__(
        self, config: RunConfig, trials: Trials, device: torch.device | str = "cpu"
    ) -> None:
        config = config.with_power_alone() if len(trials.spec.ch_names) == 1 else config
        self.config, self.device, self.evaluation = config, device, config.evaluation_config
        check_along(trials, self.evaluation, config.context)
        self.evaluation.check_classes(trials)
        covariate_columns(trials, self.evaluation.covariates or [])
        self.trials = with_units(trials, self.evaluation)
        self.template = self.new_pipeline()
        self.saved, self.shared = start_of(self.template), SharedWork(self.template, trials.x)
        self.origin = Origin(*inherited(self.template.model, self.saved))
        warnings = self.template.warnings() + start_warnings(self.saved, self.origin.doubt, trials)
        self.trials = self.trials.with_log(warnings=trials.warnings + warnings)
        check_own_steps(self.template.model, config.recipe)
        check_fits(self.template, len(trials))
        if self.evaluation.calibration_sizes:
            check_adaptable(self.template.model)
        self.folders: dict[str, str] = {}  # where the user's callbacks write
        self.sweep: SweepJob | None = None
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

    def most_workers(self, n_fits: int) -> int:
        """How many fits the memory holds side by side; zero where each should have all threads."""
        n_threads, n_bytes = torch.get_num_threads(), 4 * math.prod(self.trials.x.shape)
        is_small = n_bytes <= self.config.cache_gb * GB and n_fits >= max(3, n_threads / 2)
        on_cpu = torch.device(self.device).type == "cpu"
        if not (is_small and on_cpu and can_fork()) or n_threads == 1:
            return 0
        if self.fingerprint:  # the user's own code and its libraries may not survive a fork
            return 0
        need = GB + 4 * n_bytes + self.template.model.bytes_to_fit(len(self.trials))
        return int(np.clip(available_memory() // need, 1, 2 * n_threads))

    def prepare_for_workers(self) -> None:
        """Do here, once, what each worker would do first."""
        _ = self.shared.prepared, self.shared.covariances
        if self.template.model.is_network:
            from lspnet.models.networks.training import warm_up

            warm_up()

    def context_for(
        self, rows: np.ndarray, y: np.ndarray, number: int
    ) -> tuple[np.ndarray, FitContext]:
        """The rows that a fit uses, and its context. The seed depends on ``number`` alone."""
        trials, people = self.trials, None
        rows, groups = inner_groups(replace(trials, y=y), self.evaluation, rows)
        if groups is not None and (self.evaluation.calibration_sizes or not number):
            people = people_of(trials, self.evaluation)[rows]
            people = people if is_pure(people, numbered(groups)).all() else None
        name, subjects = f"fold_{number}" if number else "all_trials", set(trials.subjects[rows])
        if not number and len(subjects) < len(set(trials.subjects)):
            name = re.sub(r"[^\w-]+", "_", f"subject_{min(subjects)}")
        return rows, FitContext(
            seed=int(np.random.SeedSequence([self.config.seed, number]).generate_state(1)[0]),
            groups=groups,
            trainer={**self.folders, **self.config.trainer, "logger": None},
            name=name,
            recipe=self.config.recipe,
            on_epoch=self.on_epoch,
            people=people,
            subjects=None if "" in trials.subjects else trials.subjects[rows],
            recordings=None if number else recordings(trials)[rows],
            label_is_personal=label_is_personal(trials),
            is_kept=not number,
        )

    def fit(
        self,
        rows: np.ndarray,
        y: np.ndarray,
        number: int,
        checkpoint: Path | None = None,
        logger: Any = None,
    ) -> Pipeline:
        """Return a new pipeline, fitted on ``rows``. Folds count from one; zero is a kept model."""
        rows, context = self.context_for(rows, y, number)
        trainer, memo = {**context.trainer, "logger": logger}, self._memo(rows, y)
        context = replace(context, checkpoint=checkpoint, trainer=trainer, memo=memo)
        return self.new_pipeline().fit(TrainingRows(self.shared, rows), y[rows], context)

    def _memo(self, rows: np.ndarray, y: np.ndarray) -> StageMemo | None:
        """Where the jobs of a sweep keep the stages before the model, as fitted to those rows."""
        if not self.sweep or self.fingerprint or rank_and_world()[1] > 1:
            return None
        template, device = self.template, torch.device(self.device)
        earlier = {step: options for step, options in template.config.items() if step != "model"}
        shapes = (template.model.input.shape, template.trial_bytes, self.trials.spec)
        data = (self.trials.content_hash(), rows.tobytes(), y[rows].tobytes())
        machine = (device.type, torch.get_num_threads(), self.config.cache_gb)
        return self.sweep.memo(earlier, shapes, data, machine)

    def memo_of_swaps(self, splits: list[Split], number: int) -> StageMemo | None:
        """Where they keep what those stages make of that fold's swapped trials."""
        if not self.sweep:
            return None
        split, trials = splits[number - 1], self.trials
        stages = self._memo(self.context_for(split.train, trials.y, number)[0], trials.y)
        if not (stages and stages.file.exists()):  # as for tapers that are trained
            return None
        fold = (number, len(splits), split.train.tobytes(), split.test.tobytes())
        return self.sweep.memo(
            stages.file.name, fold, trials.y.tobytes(), trials.subjects.tobytes()
        )

    def front(self, rows: np.ndarray) -> Pipeline:
        """Fit only the steps that the judge looks through, where no whole model is wanted."""
        stages, trials = self.config.stages, self.trials
        if not self.template.estimator:
            stages = stages | {"estimator": {"name": "none"}}
        elif stages["estimator"].get("trainable"):  # the judge sees the tapers as they start
            stages = stages | {"estimator": stages["estimator"] | {"trainable": False}}
        pipeline = Pipeline(
            stages, trials.spec, trials.class_names, until="estimator", target=trials.target
        )
        return pipeline.to(self.device).fit(
            trials.select(rows).x, trials.y[rows], FitContext(is_kept=False)
        )

    def add_decisions(
        self, pipeline: Pipeline, rows: np.ndarray, y: np.ndarray, number: int
    ) -> HeldOut | None:
        """Give a fitted pipeline its context, alarms and threshold, from fits to inner folds.

        Return the training rows' held-out outputs, if a threshold or the covariates need them.
        """
        config, parts, joined = self.evaluation, [], None
        if config.is_along:
            inner = inner_recordings(self.courses, config, rows, self.config.seed + number)
            parts = self._held_out(inner, y, number)
            pipeline.along = learn_along(self.courses, self.config.context, config.event, parts)
        if config.sensitivity or (config.covariates and number):
            parts = parts or self._held_out(self._inner_folds(rows, y, number), y, number)
            smoothed = [self.with_context(pipeline, *part) for part in parts]
            joined = np.concatenate([tested for tested, _ in parts]), np.concatenate(smoothed)
        if config.positive:
            operating = Operating(config.positive)
            if config.sensitivity and joined:
                operating = choose_threshold(
                    self.trials, config.positive, config.sensitivity, *joined
                )
            pipeline.along = replace(pipeline.along, operating=operating)
        return joined

    def _held_out(self, pairs: list[HeldOut], y: np.ndarray, number: int) -> list[HeldOut]:
        return [
            (test, self.shared.outputs(self.fit(train, y, number), test)) for train, test in pairs
        ]

    def _inner_folds(self, rows: np.ndarray, y: np.ndarray, number: int) -> list[HeldOut]:
        rows, context = self.context_for(rows, y, number)
        strata = self.trials.target.strata(y)[rows]
        inner = inner_splits(strata, context, _INNER_FOLDS)
        if not inner or set(strata) - {label for _, test in inner for label in strata[test]}:
            raise UsageError(
                "evaluation.sensitivity and covariates need held-out training data, and there are "
                "too few groups of some class. Add more, or leave the option out."
            )
        return [(rows[train], rows[test]) for train, test in inner]

    def by_size(self, split: Split, number: int) -> dict[int, np.ndarray]:
        """Return the test outputs of fits to smaller parts of the training trials."""
        y, found, seed = self.trials.y, {}, [self.config.seed, number]
        for size in self.evaluation.sizes or ():
            rows = smaller(self.trials, self.evaluation, split.train, size, seed)
            found[size] = self.shared.outputs(self.fit(rows, y, number), split.test)
        return found

    @cached_property
    def courses(self) -> Courses:
        return Courses(self.trials)

    def with_context(self, pipeline: Pipeline, rows: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        context = pipeline.along.context
        return self.courses.with_context(context, rows, outputs) if context.seconds else outputs

    def predict(
        self, pipeline: Pipeline, split: Split, y: np.ndarray, size: int | None = None
    ) -> np.ndarray:
        """For the split's test trials, each alone, after calibrating on so many of each person."""
        size = max(self.evaluation.calibration_sizes, default=0) if size is None else size
        if not size:
            return self.shared.outputs(pipeline, split.test)
        probabilities = np.empty((len(split.test), len(self.trials.class_names)))
        for person in split.new_subjects:
            first = person.first[:size]
            labels = y[first] if self.evaluation.calibration_labels else None
            adapted = calibrated(pipeline, self.trials.x[first], labels)
            places = np.searchsorted(split.test, person.tested)
            probabilities[places] = self.shared.outputs(adapted, person.tested)
        return probabilities

    def test(self, split: Split, y: np.ndarray, number: int) -> tuple[np.ndarray, Pipeline]:
        """Return the outputs for the split's test trials, and the pipeline that gave them."""
        pipeline = self.fit(split.train, y, number)
        self.add_decisions(pipeline, split.train, y, number)
        return self.with_context(pipeline, split.test, self.predict(pipeline, split, y)), pipeline

    def predictions(self, splits: list[Split], y: np.ndarray | None = None) -> list[np.ndarray]:
        labels = self.trials.y if y is None else y
        return [self.test(split, labels, number)[0] for number, split in enumerate(splits, 1)]
