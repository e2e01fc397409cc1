"""Named stages in a row, which are fitted and applied in batches."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self, cast

import numpy as np
import torch
from torch import Tensor, nn

from lspnet.data.cutting.conform import amplitude
from lspnet.data.limits import GB, check_memory
from lspnet.data.looks import usual_looks
from lspnet.data.seen import Seen
from lspnet.data.trials import InputSpec
from lspnet.errors import UsageError, warn
from lspnet.functional.memory import gpu_block_bytes
from lspnet.models.base import FitContext, Model
from lspnet.objects import in_plain_values
from lspnet.stages.base import KINDS, Layout, Stage, step_order
from lspnet.stages.chain import (
    copy_from_first_rank,
    finish,
    learn_and_pass,
    learning_part,
    precompute,
    set_up,
)
from lspnet.stages.estimator.base import Estimator, GridEstimator
from lspnet.stages.features.base import Features
from lspnet.stages.guard import Guard
from lspnet.stages.preprocess import Preprocess
from lspnet.stages.source import Source, Step, even_spread
from lspnet.targets.base import Target

from .answers import Answer
from .effects import check_own_steps
from .memory import SHRINK, explained_shortage
from .starting import Saved, check_start, inherited, saved_start
from .wiring import connect, idle, make_stages

DEFAULT_CACHE_GB = 0.5
_GUARD_TRIALS, _GUARD_ENTRIES = (64, 1000), 2**22  # least and most; of their covariances


class Steps(nn.Module):
    """Takes trials that already match ``spec``. `Pipeline` adds what users call."""

    seen = Seen()
    looks = np.zeros((0, 3))  # see data/looks.py

    def __init__(
        self,
        stages: Mapping[str, Any],
        spec: InputSpec,
        class_names: Sequence[str],
        *,
        until: str = "model",
        cache_gb: float = DEFAULT_CACHE_GB,
        target: Target | None = None,
    ) -> None:
        """Build the stages and check every option, before any trial is seen.

        ``stages`` maps each step to a name, or to a mapping of ``name`` and options. ``until``
        ends the pipeline at an earlier step, and ``cache_gb`` bounds what a fit keeps in memory.
        The ``target`` is the classes unless it is given.
        """
        super().__init__()
        self.spec, self.class_names, self.cache_gb = spec, list(class_names), cache_gb
        chosen = make_stages(stages, until)
        used = {step: stage for step, stage in chosen.items() if step not in idle(chosen)}
        self.config = in_plain_values(
            {step: {"name": s.name, **s.options} for step, s in used.items()}
        )
        self.stages = nn.ModuleDict(connect(chosen))
        self.amplitude = nn.Buffer(torch.zeros((), dtype=torch.float64))
        shape = (len(spec.ch_names), spec.n_times)
        layout = Layout("signal", shape, spec.sfreq, spec.ch_names, tuple(class_names), spec.tmin)
        passband = (spec.cleaning.l_freq or 0.0, spec.cleaning.h_freq or math.inf)
        layout = replace(
            layout,
            passband=passband,
            has_baseline=bool(spec.cleaning.baseline),
            types=spec.types,
            given_target=target,
        )
        self.guard = Guard(layout, getattr(chosen["preprocess"], "repair", False))
        set_up(self.chain, layout, ("image", "signal") if until == "estimator" else KINDS)
        guarded = 3 * shape[0] * max(shape) if "model" in self.stages else 0
        self.trial_bytes = 4 * max(
            math.prod(shape), guarded, *(s.working_size() for s in self.chain)
        )
        self.eval()

    @property
    def chain(self) -> list[Stage]:
        return cast(list[Stage], list(self.stages.values()))

    @property
    def target(self) -> Target:
        return self.chain[0].target

    @property
    def model(self) -> Model:
        return cast(Model, self.stages["model"])

    @property
    def estimator(self) -> Estimator | None:
        """The one that makes an image of each channel: a step, or a part of a later one."""
        if "estimator" in self.stages:
            return cast(Estimator, self.stages["estimator"])
        return next((stage.estimator for stage in self.chain if hasattr(stage, "estimator")), None)  # type: ignore[misc]

    def step(self, name: str) -> Stage:
        """Return that step's stage, also where a later one has taken it in."""
        return {stage.group: stage for stage in self.with_parts}[name]

    @property
    def with_parts(self) -> list[Stage]:
        return [part for stage in self.chain for part in (*getattr(stage, "adopted", ()), stage)]

    def before(self, name: str) -> list[Stage]:
        """Return the stages ahead of that step's place, whether or not it runs."""
        earlier = step_order()[: step_order().index(name)]
        return [self.step(step) for step in self.stages if step in earlier]

    def in_time(self, stages: Sequence[Stage]) -> list[Step]:
        """Return these stages as a figure needs them, with each effect left at its own time."""
        return [own.in_time if isinstance(own, Preprocess) else own for own in stages]

    @property
    def feature_stage(self) -> Features:
        if "features" not in self.stages:
            raise UsageError(
                f"model={self.model.name} makes its features itself. Give lspnet transform the "
                "estimator and features that you want, and no checkpoint."
            )
        return cast(Features, self.stages["features"])

    def forward(self, x: Tensor) -> Tensor:
        return self.past_the_guard(self.guard(x))

    def past_the_guard(self, x: Tensor) -> Tensor:
        for stage in self.chain:
            x = stage(x)
        return self.target.output(x) if "model" in self.stages else x

    def check_fits(self, n_trials: int) -> None:
        """Refuse a fit that cannot fit in memory, before it starts."""
        n_bytes = 4.0 * self.trial_bytes
        if "model" in self.stages:
            n_bytes *= min(n_trials, getattr(self.model, "batch_size", 1))
            n_bytes += self.model.bytes_to_fit(n_trials)
        check_memory(f"This pipeline, on {n_trials} trials,", n_bytes, SHRINK)

    def source(self, x: Any) -> Source:
        device = self.amplitude.device
        batch_bytes = 2**24 if device.type == "cpu" else gpu_block_bytes(device)
        batch_size = max(1, batch_bytes // self.trial_bytes)
        return Source(x, np.arange(len(x)), device, batch_size, self.cache_gb * GB)

    @explained_shortage()
    def precompute(self, x: Any) -> Source:
        """Do everything that depends on nothing learned, once for all folds."""
        return precompute(self.chain, self.source(x).then(*[self.guard] * self.guard.is_known))

    def learn_guard(self, covariances: Source, y: np.ndarray) -> None:
        strata = self.target.strata(y)
        n_trials = np.clip(_GUARD_ENTRIES // len(self.spec.ch_names) ** 2, *_GUARD_TRIALS)
        rows = even_spread(strata, float(n_trials) / len(y))
        self.guard.learn(*covariances.subset(rows).sample(strata[rows]))

    def fit(self, x: Any, y: np.ndarray, context: FitContext | None = None) -> Self:
        """Learn from trials (n_trials, n_channels, n_times) and their class indices or numbers."""
        self.check_fits(len(x))
        self.record_amplitude(x)
        if self.guard.repairs or "model" in self.stages:
            self.learn_guard(self.source(x).then(self.guard.covariances), y)
        context = replace(context or FitContext(), waveforms=self.source(x).then(self.guard))
        self.record_trials(x, np.arange(len(x)))
        owners = np.zeros(len(x)) if context.subjects is None else context.subjects
        self.record_looks(x, np.arange(len(x)), [owners, self.target.strata(y)])
        return self.fit_precomputed(self.precompute(x), y, context)

    def saved_start(self) -> Saved | None:
        """Return the saved network that ``model.init`` names, once it is known to fit."""
        if saved := saved_start(getattr(self.chain[-1], "init", None)):
            check_start(saved, self.config, self.spec)
        return saved

    def record_trials(self, x: Any, rows: np.ndarray) -> None:
        self.seen = inherited(self.chain[-1], self.saved_start())[0].including(x, rows)

    def record_looks(self, x: Any, rows: np.ndarray, groupings: Sequence[np.ndarray]) -> None:
        self.looks = usual_looks(x, rows, groupings, self.spec.sfreq)

    def record_amplitude(self, x: Any, rows: np.ndarray | None = None) -> None:
        rows = np.arange(len(x)) if rows is None else rows
        self.amplitude.fill_(amplitude(x, rows[:: max(1, len(rows) // 200)]))

    @explained_shortage()
    def fit_precomputed(self, source: Source, y: np.ndarray, context: FitContext) -> Self:
        saved = self.saved_start()
        if saved and saved.predicts(self.target) and not self.class_names:
            vars(self.target).update(vars(saved.target))  # its head gives the number on that scale
        else:
            self.target.learn(y)
        y = self.target.encode(y)
        for index, stage in enumerate(learning_part(self.chain)):
            if index:
                source = source.then(stage.prepare)
            if context.tuned is None and stage.learns:
                source = source.cached(spill=stage.input.kind != "signal")
            if isinstance(stage, Model):
                check_own_steps(stage, context.recipe)
                start = saved.start_for(self.target) if saved else None
                stage.fit_source(source, y, replace(self._for_augmenting(context), start=start))
                break
            if saved:
                self._take_state(stage, saved)
            passed = source.then(stage.finish) if saved else learn_and_pass(stage, source, y)
            for part in (stage, *stage.adopted):
                if isinstance(part, Estimator) and part.tuned:
                    context = replace(context, tuned=part)
            # What follows a stage that still trains has to be computed anew in each step.
            source = source.then(stage.finish) if context.tuned else passed
            if stage.learns:
                copy_from_first_rank(stage)
        return self.eval()

    def _take_state(self, stage: Stage, saved: Saved) -> None:
        try:
            stage.load_state_dict(saved.state_of(stage.group))
        except RuntimeError as error:
            raise UsageError(
                f"{stage.group}={stage.name} of model.init={saved.path} was fitted to other "
                "classes, and cannot serve these. Train anew."
            ) from error

    def _for_augmenting(self, context: FitContext) -> FitContext:
        if not context.recipe.augments or context.waveforms is None:
            return context
        earlier = self.before("estimator")
        waveforms = context.waveforms.then(*earlier).cached()
        return replace(context, waveforms=waveforms, later=self.chain[len(earlier) : -1])

    @explained_shortage()
    def predict_precomputed(self, source: Source) -> np.ndarray:
        return self.target.output(finish(self.chain, source).collect().double()).numpy()

    @explained_shortage()
    def transform(self, x: Any) -> np.ndarray:
        """The last stage's output for trials that already match ``spec``."""
        return self.source(x).then(self).collect().numpy()

    @explained_shortage()
    def answer(self, x: Any) -> Answer:
        """Return the outputs, and what the guard makes of each trial."""
        n_channels, guard = len(self.spec.ch_names), self.guard

        def answered(batch: Tensor) -> Tensor:
            if not guard.is_known:
                return nn.functional.pad(self(batch), (n_channels + 1, 0))
            judged = guard.judge(guard.covariances(batch))
            outputs = self.past_the_guard(guard.repaired(batch, judged))
            return torch.cat([judged.is_bad, judged.reasons.unsqueeze(1), outputs], 1)

        rows = np.zeros((0, n_channels + 1 + self.target.n_outputs))
        rows = self.source(x).then(answered).collect().double().numpy() if len(x) else rows
        is_bad, reasons, outputs = np.split(rows, [n_channels, n_channels + 1], 1)
        return Answer(outputs, is_bad > 0, reasons[:, 0].astype(int))

    def images(self, x: Any) -> tuple[np.ndarray, Layout]:
        """The estimator's images (trial, channel, frequency, time), and their axes."""
        if not isinstance(estimator := self.estimator, GridEstimator):
            raise UsageError("This pipeline makes no images. Choose an estimator other than none.")
        if text := estimator.misfit():
            warn(text)
        grid = estimator.output if estimator.kind == "image" else estimator.grid
        return self.source(x).then(
            self.guard, *self.before("estimator"), estimator.image
        ).collect().numpy(), grid

    def features(self, x: Any) -> tuple[np.ndarray, list[str]]:
        """What the model sees, a row for each trial, and the name of each column."""
        stage = self.feature_stage
        values = self.source(x).then(self.guard, *self.before("features"), stage).collect()
        return values.flatten(1).numpy(), stage.feature_names()

    def warnings(self) -> list[str]:
        stages = (module for module in self.modules() if isinstance(module, Stage))
        return [text for stage in stages for text in stage.warnings()]
