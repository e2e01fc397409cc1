"""A feature set of the stack (a view): a few stages, and the base learners on their output."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
import torch
from torch import Tensor, nn

from lspnet.models.base import FitContext, inner_splits
from lspnet.stages import chain
from lspnet.stages.base import Stage
from lspnet.stages.features.covariance import Covariance
from lspnet.stages.source import Source
from lspnet.targets.base import Target

from .head import PILOT_LANDMARKS, Head, Solutions, Vote, penalties_for

_TELLING_TRIALS = 50
_MANY_TRIALS = 200  # from here, three inner folds tell as much as five


def prepare_fit(
    y: np.ndarray, target: Target, context: FitContext, device: torch.device
) -> tuple[Tensor, Tensor, FitContext]:
    """The columns to fit, weights that make the classes count alike, and numbered groups."""
    groups = context.groups
    groups = np.arange(len(y)) if groups is None or len(set(groups)) < 2 else groups
    targets = target.columns(torch.as_tensor(y, device=device))
    weights = torch.as_tensor(target.weights(y), device=device)
    return targets, weights, replace(context, groups=np.unique(groups, return_inverse=True)[1])


def fit_head(
    head: Head,
    features: Source,
    targets: Tensor,
    weights: Tensor,
    context: FitContext,
    n_landmarks: int = 0,
    held_out: Tensor | None = None,
) -> tuple[Tensor, Solutions]:
    """Return its held-out predictions, which are exact unless they are given, and its fits."""
    path, solutions = head.solve(features, targets, weights, penalties_for(targets), n_landmarks)
    if held_out is None:
        assert path
        held_out = path.held_out(torch.as_tensor(context.groups, device=targets.device))
    held_out = held_out.nan_to_num(0, 0, 0)
    # With many features, unseen trials drift towards the larger class, whatever its weight.
    drift = (weights @ held_out / len(targets)).unsqueeze(1)
    return held_out - drift, replace(solutions, biases=solutions.biases - drift)


class Learner(NamedTuple):
    """What a fit repeats in its inner folds. Both calls take some of the ``inputs``."""

    inputs: Source
    learn: Callable[[Source, np.ndarray], Source]  # it returns those trials' features
    features: Callable[[Source], Source]


class View(nn.Module):
    def __init__(self, stages: Sequence[Stage], heads: Sequence[Head]) -> None:
        super().__init__()
        self.stage_list, self.head_list = nn.ModuleList(stages), nn.ModuleList(heads)

    @property
    def stages(self) -> list[Stage]:
        return cast(list[Stage], list(self.stage_list))

    @property
    def heads(self) -> list[Head]:
        return cast(list[Head], list(self.head_list))

    @property
    def is_used(self) -> bool:
        return any(head.is_used for head in self.heads)

    def _learn(self, precomputed: Source, y: np.ndarray) -> Source:
        source = precomputed
        for index, stage in enumerate(chain.learning_part(self.stages)):
            source = chain.learn_and_pass(stage, stage.precompute(source) if index else source, y)
        return source.then(_as_rows).cached()

    def _learner(self, precomputed: Source, y: np.ndarray) -> Learner:
        return Learner(precomputed, self._learn, self.features)

    def fit(
        self, precomputed: Source, targets: Tensor, weights: Tensor, context: FitContext
    ) -> list[tuple[Tensor, Solutions]]:
        """Each head's held-out predictions (n_penalties, n_trials, n_classes), and its fits."""
        y = self.stages[0].target.from_columns(targets)
        learner, refitted, penalties = self._learner(precomputed, y), [], penalties_for(targets)
        if any(stage.uses_labels for stage in self.stages):
            refitted = self._held_out_by_refitting(learner, targets, weights, context)
        if refitted and isinstance(vote := self.heads[0], Vote) and not refitted[0].any():
            return [(refitted[0], vote.solve(precomputed, targets, weights, penalties)[1])]
        features, results = learner.learn(learner.inputs, y), []
        for index, head in enumerate(self.heads):
            n_landmarks = PILOT_LANDMARKS if head.needs_pilot(len(y)) and not refitted else 0
            held_out = refitted[index] if refitted else None
            results.append(
                fit_head(head, features, targets, weights, context, n_landmarks, held_out)
            )
        return results

    def _held_out_by_refitting(
        self, learner: Learner, targets: Tensor, weights: Tensor, context: FitContext
    ) -> list[Tensor]:
        """Refit supervised stages in inner folds, so that no prediction has seen its own label."""
        inputs, y = learner.inputs, self.stages[0].target.from_columns(targets)
        penalties = penalties_for(targets)
        held_out = [targets.new_zeros(len(penalties), *targets.shape) for _ in self.heads]
        splits = inner_splits(
            self.stages[0].target.strata(y), context, 3 if len(y) > _MANY_TRIALS else 5
        )
        for number, (train, test) in enumerate(splits):
            if isinstance(self.heads[0], Vote):  # it learns nothing from its training trials
                self.stages[0].learn(*inputs.subset(train).sample(y[train]))
                votes = learner.features(inputs.subset(test)).collect().to(targets)
                if not number and _is_hopeless(votes, targets[test]):
                    break
                held_out[0][:, test] = votes - votes.mean(1, keepdim=True)
                continue
            seen = learner.learn(inputs.subset(train), y[train])
            unseen = learner.features(inputs.subset(test))
            for head, predictions in zip(self.heads, held_out, strict=True):
                solutions = head.solve(seen, targets[train], weights[train], penalties)[1]
                predictions[:, test] = head.predictions(unseen, solutions)
        return held_out

    def features(self, precomputed: Source) -> Source:
        return chain.finish(self.stages, precomputed).then(_as_rows).cached()

    def precompute(self, source: Source) -> Source:
        return chain.precompute(self.stages, replace(source, branches=()))

    @property
    def blocks(self) -> list[slice]:
        """The columns to calibrate on. Supervised ones would bias the simulated calibration."""
        columns = [] if any(s.uses_labels for s in self.stages) else [h.columns for h in self.heads]
        return [own for index, own in enumerate(columns) if own not in columns[:index]]

    def logits(self, features: Tensor) -> Tensor:
        """Sum the weighted predictions of a view that is used."""
        return torch.stack([head(features) for head in self.heads if head.is_used]).sum(0)

    def rows(self, x: Tensor) -> Tensor:
        for stage in self.stages:
            x = stage(x)
        return _as_rows(x)


class ContrastView(View):
    """The inner folds share its matrix logarithms, which are most of the work and see no label."""

    def _learner(self, precomputed: Source, y: np.ndarray) -> Learner:
        stage = cast(Covariance, self.stages[0])
        stage.learn_whitening(precomputed.sample(y, stage.target.strata(y))[0])

        def features(logs: Source) -> Source:
            return logs.then(stage.weighted).cached()

        def learn(logs: Source, y: np.ndarray) -> Source:
            chosen = stage.weighing_trials(torch.as_tensor(y, device=logs.device)).cpu().numpy()
            stage.weigh(*logs.subset(chosen).sample(y[chosen], stage.target.strata(y[chosen])))
            return features(logs)

        return Learner(precomputed.then(stage.logarithms).cached(), learn, features)


def _is_hopeless(votes: Tensor, targets: Tensor) -> bool:
    """Most EEG holds no response that templates could use, and one inner fold can show that."""
    if not votes.any():
        return True
    margins = ((votes - votes.mean(0)) * (targets - targets.mean(0))).sum(1)
    return len(votes) >= _TELLING_TRIALS and bool(margins.sum() < 1.5 * margins.norm())


def _as_rows(features: Tensor) -> Tensor:
    return features.flatten(1)
