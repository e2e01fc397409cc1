"""Fits a pipeline, and shares among its fits the work that depends on nothing learned."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from lspnet.data.cutting.conform import amplitude
from lspnet.data.limits import check_memory
from lspnet.data.looks import usual_looks
from lspnet.errors import UsageError
from lspnet.models.base import FitContext, Model
from lspnet.models.calibration import Adaptable
from lspnet.stages import chain
from lspnet.stages.base import Stage
from lspnet.stages.estimator.base import Estimator
from lspnet.stages.source import Source, even_spread

from .effects import check_own_steps
from .memory import SHRINK, explained_shortage
from .starting import Saved, inherited, start_of
from .steps import Steps

_GUARD_TRIALS, _GUARD_ENTRIES = (64, 1000), 2**22  # least and most; of their covariances


class SharedWork:
    """Trials, with what every pipeline like ``template`` computes of them before it learns."""

    def __init__(self, template: Steps, x: Any) -> None:
        self.template, self.x = template, x

    @cached_property
    def trials(self) -> Source:
        """They go to the device once, if they fit there."""
        return self.template.source(self.x).cached()

    @cached_property
    def prepared(self) -> Source:
        with explained_shortage():
            return chain.precompute(self.template.chain, self.trials)

    @cached_property
    def covariances(self) -> Source:
        """What the guards judge the trials by."""
        guard = self.template.guard
        source = self.trials.then(guard.covariances)
        return source.cached() if guard.repairs else source

    def repairs(self, pipeline: Steps, rows: np.ndarray) -> np.ndarray:
        """Return which channels of those trials the pipeline repairs."""
        guard = pipeline.guard
        if not guard.repairs:
            return np.zeros((len(rows), 0), bool)
        return self.covariances.subset(rows).then(lambda c: guard.judge(c).is_bad).collect().numpy()

    def prepared_for(self, pipeline: Steps, rows: np.ndarray) -> Source:
        """Return those rows of `prepared`. Only those that it repairs are computed anew."""
        shared, stages = self.prepared.subset(rows), self.template.chain
        if not len(changed := np.flatnonzero(self.repairs(pipeline, rows).any(1))):
            return shared
        trials = self.trials.then(pipeline.guard)
        patch = chain.precompute(stages, trials.subset(rows[changed]))
        return shared.patched(changed, patch) or chain.precompute(stages, trials.subset(rows))

    @explained_shortage()
    def outputs(self, pipeline: Steps, rows: np.ndarray) -> np.ndarray:
        """Return the fitted pipeline's probabilities or numbers for those rows."""
        logits = chain.finish(pipeline.chain, self.prepared_for(pipeline, rows)).collect()
        return pipeline.target.output(logits.double()).numpy()


class TrainingRows(NamedTuple):
    """Some trials of a `SharedWork`, which a fit takes in place of an array."""

    shared: SharedWork
    rows: np.ndarray


def check_fits(pipeline: Steps, n_trials: int) -> None:
    """Refuse a fit that cannot fit in memory, before it starts."""
    n_bytes = 4.0 * pipeline.trial_bytes
    if "model" in pipeline.stages:
        n_bytes *= min(n_trials, getattr(pipeline.model, "batch_size", 1))
        n_bytes += pipeline.model.bytes_to_fit(n_trials)
    check_memory(f"This pipeline, on {n_trials} trials,", n_bytes, SHRINK)


def fit_steps(pipeline: Steps, x: Any, y: np.ndarray, context: FitContext) -> None:
    """Let each step learn in turn, from the output of those before it."""
    if not isinstance(x, TrainingRows):
        check_fits(pipeline, len(x))
        x = TrainingRows(SharedWork(pipeline, x), np.arange(len(x)))
    saved, target = start_of(pipeline), pipeline.target
    with explained_shortage():
        learn_guard(pipeline, x, y, context)
        if context.is_kept:
            pipeline.seen = inherited(pipeline.chain[-1], saved)[0].including(x.shared.x, x.rows)
        if saved and saved.predicts(target) and not pipeline.class_names:
            vars(target).update(vars(saved.target))  # its head gives the number on that scale
        else:
            target.learn(y)
        stages, y = list(chain.learning_part(pipeline.chain)), target.encode(y)
        if known := context.memo and context.memo.read():
            for stage, state in zip(stages[:-1], known["states"], strict=True):
                stage.load_state_dict(state)
            source, stages = x.shared.trials.subset(x.rows).holding(known["output"]), stages[-1:]
        else:
            source = x.shared.prepared_for(pipeline, x.rows)
        for index, stage in enumerate(stages):
            source = source.then(stage.prepare) if index else source
            if context.tuned is None and stage.learns:
                source = source.cached(spill=stage.input.kind != "signal" or bool(stage.parts))
            if not isinstance(stage, Model):
                source, context = _through(stage, source, y, context, saved)
                continue
            is_held = isinstance(source.store, Tensor) and not (source.steps or source.branches)
            if context.memo and index and is_held and not context.tuned:
                states = [earlier.state_dict() for earlier in stages[:-1]]
                context.memo.write({"states": states, "output": source.collect()})
            stage.fit_source(source, y, _for_the_model(pipeline, x, context, saved))


def learn_guard(pipeline: Steps, x: TrainingRows, y: np.ndarray, context: FitContext) -> None:
    """Record the usual range of the trials. A fold's model needs it only to repair."""
    (shared, rows), strata = x, pipeline.target.strata(y)
    pipeline.amplitude.fill_(amplitude(shared.x, rows[:: max(1, len(rows) // 200)]))
    if context.is_kept:
        owners = context.subjects if context.recordings is None else context.recordings
        groupings = [np.zeros(len(rows)) if owners is None else owners, strata]
        pipeline.looks = usual_looks(shared.x, rows, groupings, pipeline.spec.sfreq)
    if pipeline.guard.repairs or (context.is_kept and "model" in pipeline.stages):
        n_trials = np.clip(_GUARD_ENTRIES // len(pipeline.spec.ch_names) ** 2, *_GUARD_TRIALS)
        some = even_spread(strata, float(n_trials) / len(y))
        pipeline.guard.learn(*shared.covariances.subset(rows[some]).sample(strata[some]))


def _through(
    stage: Stage, source: Source, y: np.ndarray, context: FitContext, saved: Saved | None
) -> tuple[Source, FitContext]:
    """Fit a stage, or give it its saved state. Return its output, and what later steps train."""
    if saved:
        try:
            stage.load_state_dict(saved.state_of(stage.group))
        except RuntimeError as error:
            raise UsageError(
                f"{stage.group}={stage.name} of model.init={saved.path} was fitted to other "
                "classes, and cannot serve these. Train anew."
            ) from error
    passed = source.then(stage.finish) if saved else chain.learn_and_pass(stage, source, y)
    if stage.learns:
        chain.copy_from_first_rank(stage)
    for part in (stage, *stage.adopted):
        if isinstance(part, Estimator) and part.tuned:
            context = replace(context, tuned=part)
    # What follows a stage that still trains has to be computed anew in each step.
    return source.then(stage.finish) if context.tuned else passed, context


def _for_the_model(
    pipeline: Steps, x: TrainingRows, context: FitContext, saved: Saved | None
) -> FitContext:
    check_own_steps(model := pipeline.model, context.recipe)
    if isinstance(model, Adaptable):
        model.label_is_personal.fill_(context.label_is_personal)
    context = replace(context, start=saved.start_for(pipeline.target) if saved else None)
    if not context.recipe.augments:
        return context
    earlier = pipeline.before("estimator")
    waveforms = x.shared.trials.subset(x.rows).then(*earlier).cached()
    return replace(context, waveforms=waveforms, later=pipeline.before("model")[len(earlier) :])
