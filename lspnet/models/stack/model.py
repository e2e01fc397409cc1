"""The stack as the last stage of a pipeline."""

import math
from collections.abc import Sequence
from dataclasses import field, replace
from typing import Annotated, Any, cast

import numpy as np
import torch
from pydantic import Field
from torch import Tensor, nn

from lspnet.errors import UsageError
from lspnet.models.base import FitContext
from lspnet.models.calibration import Adaptable, HeldOutSubject, simulation_rows
from lspnet.stages.base import KINDS, Layout, Stage
from lspnet.stages.chain import wanted_of
from lspnet.stages.features.bands import Unsuitable
from lspnet.stages.preprocess import Preprocess
from lspnet.stages.source import Source
from lspnet.targets.base import NeedsClasses

from .blend import fit_blend
from .goal import PENALTIES, Goal
from .head import LANDMARKS, Head
from .recipes import RECIPES, ViewName, image_view
from .view import HeadFit, View, fit_head

_LEADING_SHARE = 0.25
_LEAST_SAMPLES = 32  # that a lower rate must leave
_DEFAULT_VIEWS: tuple[ViewName, ...] = (
    *("tangent", "contrast", "band_power", "spectrum"),
    *("image", "morphology", "waveform", "flicker", "harmonics", "stimuli", "templates"),
)


class Stack(Adaptable, name="stack"):
    """No one representation suits all EEG, so held-out training trials decide among several."""

    views: Annotated[list[ViewName], Field(min_length=1)] = field(
        default_factory=lambda: list(_DEFAULT_VIEWS)
    )

    max_sfreq: Annotated[float, Field(ge=256)] | None = 512.0  # only the image looks above 100 Hz

    accepts = ("signal",)
    parts = ("estimator", "features")  # they make the view named image

    def adopt(self, parts: Sequence[Stage], earlier: Sequence[Stage]) -> None:
        for stage in earlier:
            if stage.uses_labels:
                raise UsageError(
                    f"{stage.group}={stage.name} would see the labels of the trials that "
                    "model=stack holds out. Leave it out: the stack learns spatial filters of "
                    "its own."
                )
        if parts[-1].parts:
            raise UsageError(
                f"model=stack has feature sets of its own for what features={parts[-1].name} adds. "
                "Use features=power."
            )
        wanted_of(parts, KINDS)
        super().adopt(parts, earlier)

    def build(self, layout: Layout) -> Layout:
        built: dict[str, View] = {}
        self.left_out: dict[str, str] = {}
        factor = math.ceil(layout.sfreq / (self.max_sfreq or layout.sfreq))
        self.slower = None
        if factor > 1 and layout.shape[1] >= _LEAST_SAMPLES * factor:
            self.slower = Preprocess(demean=False, resample=layout.sfreq / factor)
        slow = self.slower.setup(layout) if self.slower else layout
        for name in self.views:
            try:
                is_image = name == "image"
                built[name] = image_view(layout, *self.adopted) if is_image else RECIPES[name](slow)
            except Unsuitable as reason:
                self.left_out[name] = str(reason)
            except NeedsClasses:
                if is_image:  # the user chose its stages
                    raise
                self.left_out[name] = "it needs classes"
        if not built:
            reasons = "; ".join(f"{name}: {why}" for name, why in self.left_out.items())
            raise UsageError(f"No view suits these trials ({reasons}). Add image to model.views.")
        self.branches = nn.ModuleDict(built)
        self.shares = nn.Buffer(torch.zeros(len(self.heads)))
        self.scores = nn.Buffer(torch.zeros(len(self.heads)))
        self.priors = nn.Buffer(torch.zeros(self.n_classes))
        self.allow_calibration(sum(len(view.blocks) for view in built.values()))
        return layout

    @property
    def built(self) -> dict[str, View]:
        return cast(dict[str, View], dict(self.branches))

    @property
    def heads(self) -> list[Head]:
        return [head for view in self.built.values() for head in view.heads]

    @property
    def estimator(self) -> Stage | None:
        return self.adopted[0] if "image" in self.branches else None

    def working_size(self) -> int:
        return max(stage.working_size() for view in self.built.values() for stage in view.stages)

    def bytes_to_fit(self, n_trials: int) -> float:
        widest = max(math.prod(view.stages[-1].output.shape) for view in self.built.values())
        n_landmarks = min(n_trials, LANDMARKS["linear"])
        held_out = 2 * len(self.heads) * len(PENALTIES) * self.n_classes
        n_axes = min(n_landmarks, max(widest, LANDMARKS["rbf"]))
        return 8 * (n_trials * (4 * n_axes + held_out) + 3 * n_landmarks * widest)

    def precompute(self, source: Source) -> Source:
        source = source.cached()
        slow = source.then(self.slower).cached() if self.slower else source
        branches = [
            view.precompute(source if name == "image" else slow)
            for name, view in self.built.items()
        ]
        return replace(source, branches=tuple(branches))

    @torch.no_grad()
    def fit_source(self, source: Source, y: np.ndarray, context: FitContext) -> None:
        goal = Goal.of(y, self.target, context, source.device)
        targets, weights, groups = goal.targets, goal.weights, goal.groups
        branches = source.branches or self.precompute(source).branches
        fits = self.fit_heads(branches, goal)
        held_out = torch.stack([fit.held_out for fit in fits])
        blend = fit_blend(held_out, targets, weights, groups)

        # The stacking weights overfit the trials that chose them, so others calibrate them.
        unseen = torch.zeros_like(targets)
        for train, test in goal.inner_splits():
            inner = fit_blend(held_out[:, :, train], targets[train], weights[train], groups[train])
            unseen[test] = inner.apply(held_out[:, :, test])
        gain = self.target.best_gain(unseen, targets, weights)
        factors = (blend.factors * gain).tolist()
        for index, (head, (_, solutions)) in enumerate(zip(self.heads, fits, strict=True)):
            head.keep(solutions, blend.mixtures[index], factors[index])
        self.shares.copy_(blend.shares)
        self.scores.copy_(self.target.headline_scores(blend.by_head(held_out), targets, weights))
        self.priors.copy_(self.log_priors(y))
        if self.target.can_calibrate:
            logits = (gain * unseen).float()
            self._simulate_calibration(branches, logits, targets.argmax(1), goal.context)

    def fit_heads(self, branches: Sequence[Source], goal: Goal) -> list[HeadFit]:
        """Of the heads that get a pilot fit, the weightiest is then given all its landmarks."""
        pairs = list(zip(self.built.values(), branches, strict=True))
        fits = [fit for view, branch in pairs for fit in view.fit(branch, goal)]
        if pilots := [(head, view, branch) for view, branch in pairs for head in view.pilots(goal)]:
            held_out = torch.stack([fit.held_out for fit in fits])
            blend = fit_blend(held_out, goal.targets, goal.weights, goal.groups)
            shares = dict(zip(self.heads, blend.shares.tolist(), strict=True))
            head, view, branch = max(pilots, key=lambda own: shares[own[0]])
            if shares[head] >= _LEADING_SHARE:
                fits[self.heads.index(head)] = fit_head(head, view.features(branch), goal)
        return fits

    def _simulate_calibration(
        self, branches: Sequence[Source], logits: Tensor, y: Tensor, context: FitContext
    ) -> None:
        self.person.describe_classes(logits, y)
        people = []
        can_calibrate = context.people is not None and not self.label_is_personal
        for rows in simulation_rows(context.people) if can_calibrate else []:  # type: ignore
            blocks = []
            for view, branch in zip(self.built.values(), branches, strict=True):
                if view.blocks:
                    features = view.features(branch.subset(rows)).gather()
                    blocks += [features[:, columns] for columns in view.blocks]
            people.append(HeldOutSubject(logits[rows], blocks, y[rows]))
        self.person.simulate(people, context.seed)

    def evidence(self, x: Tensor, with_blocks: bool) -> tuple[Tensor, list[Tensor]]:
        logits, blocks = x.new_zeros(x.shape[0], self.n_classes), []
        slow = self.slower(x) if self.slower else x
        for name, view in self.built.items():
            if view.is_used or (with_blocks and view.blocks):
                features = view.rows(x if name == "image" else slow)
                logits = logits + view.logits(features) if view.is_used else logits
                blocks += [features[:, own] for own in view.blocks] if with_blocks else []
        return logits, blocks

    def finish(self, prepared: Tensor) -> Tensor:
        return super().finish(prepared) + self.priors

    def finish_precomputed(self, precomputed: Source) -> Source:
        """Go on from the views' stored features. Computing them anew takes a tenth of a fold."""
        if not precomputed.branches or self.person.needs_blocks:
            return super().finish_precomputed(precomputed)
        logits = self.priors.new_zeros(len(precomputed), self.n_classes)
        for view, branch in zip(self.built.values(), precomputed.branches, strict=True):
            if view.is_used:
                logits += view.features(branch).then(view.logits).gather()
        return precomputed.holding(logits).then(lambda own: self.person(own, []) + self.priors)

    def findings(self) -> dict[str, Any]:
        columns = zip(self.heads, self.shares.tolist(), self.scores.tolist(), strict=True)
        image = self.built["image"].stages if "image" in self.branches else []
        return {
            **{key: value for stage in image for key, value in stage.findings().items()},
            "views": [
                {"view": head.title, "weight": share, self.target.scoring.headline: score}
                for head, share, score in columns
            ],
            "views_left_out": self.left_out,
        }
