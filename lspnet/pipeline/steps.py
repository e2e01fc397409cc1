"""Named stages in a row, which are applied in batches."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor, nn

from lspnet.data.limits import GB
from lspnet.data.seen import Seen
from lspnet.data.trials import InputSpec
from lspnet.errors import UsageError, warn
from lspnet.functional.memory import gpu_block_bytes
from lspnet.models.base import Model
from lspnet.objects import in_plain_values
from lspnet.stages.base import KINDS, Layout, Stage, step_order
from lspnet.stages.chain import (
    set_up,
)
from lspnet.stages.estimator.base import Estimator, GridEstimator
from lspnet.stages.features.base import Features
from lspnet.stages.guard import Guard
from lspnet.stages.preprocess import Preprocess
from lspnet.stages.source import Source, Step
from lspnet.targets.base import Target

from .answers import Answer
from .memory import explained_shortage
from .wiring import connect, idle, make_stages

DEFAULT_CACHE_GB = 0.5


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
        self.guard = Guard(repairs=getattr(chosen["preprocess"], "repair", False))
        set_up(
            [self.guard, *self.chain],
            layout,
            ("image", "signal") if until == "estimator" else KINDS,
        )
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
        return self.chain[-1].target

    @property
    def model(self) -> Model:
        return cast(Model, self.stages["model"])

    @property
    def estimator(self) -> Estimator | None:
        """The one that makes an image of each channel: a step, or a part of a later one."""
        if "estimator" in self.stages:
            return cast(Estimator, self.stages["estimator"])
        holders: list[Any] = [stage for stage in self.chain if hasattr(stage, "estimator")]
        return holders[0].estimator if holders else None

    def step(self, name: str) -> Stage:
        """Return that step's stage, also where a later one has taken it in."""
        return {stage.group: stage for stage in self.with_parts}[name]

    @property
    def with_parts(self) -> list[Stage]:
        return [part for stage in self.chain for part in (*getattr(stage, "adopted", ()), stage)]

    def before(self, name: str) -> list[Stage]:
        """Return the guard and the stages ahead of that step's place, whether or not it runs."""
        earlier = step_order()[: step_order().index(name)]
        return [self.guard, *(stage for stage in self.chain if stage.group in earlier)]

    @property
    def feature_stage(self) -> Features:
        if "features" not in self.stages:
            raise UsageError(
                f"model={self.model.name} makes its features itself. Give lspnet transform the "
                "estimator and features that you want, and no checkpoint."
            )
        return cast(Features, self.stages["features"])

    def forward(self, x: Tensor) -> Tensor:
        return _outputs(self, self.guard(x))

    def source(self, x: Any) -> Source:
        device = self.amplitude.device
        batch_bytes = 2**24 if device.type == "cpu" else gpu_block_bytes(device)
        batch_size = max(1, batch_bytes // self.trial_bytes)
        return Source(x, np.arange(len(x)), device, batch_size, self.cache_gb * GB)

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
            outputs = _outputs(self, guard.repaired(batch, judged))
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
            *self.before("estimator"), estimator.image
        ).collect().numpy(), grid

    def features(self, x: Any) -> tuple[np.ndarray, list[str]]:
        """What the model sees, a row for each trial, and the name of each column."""
        stage = self.feature_stage
        values = self.source(x).then(*self.before("features"), stage).collect()
        return values.flatten(1).numpy(), stage.feature_names()

    def warnings(self) -> list[str]:
        stages = (module for module in self.modules() if isinstance(module, Stage))
        return [text for stage in stages for text in stage.warnings()]


def _outputs(pipeline: Steps, repaired: Tensor) -> Tensor:
    x = repaired
    for stage in pipeline.chain:
        x = stage(x)
    return pipeline.target.output(x) if "model" in pipeline.stages else x


def in_time(stages: Sequence[Stage]) -> list[Step]:
    """Return these stages as a figure needs them, with each effect left at its own time."""
    return [stage.in_time if isinstance(stage, Preprocess) else stage for stage in stages]
