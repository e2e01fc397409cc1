"""A feature set of the stack (a view): a few stages, and the base learners on their output."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import NamedTuple, cast

import numpy as np
import torch
from torch import Tensor, nn

from lspnet.stages import chain
from lspnet.stages.base import Stage
from lspnet.stages.features.covariance import Covariance
from lspnet.stages.source import Source

from .goal import Goal
from .head import Head, Solutions, Vote

_TELLING_TRIALS = 50
_AMPLE_TRIALS = 200  # from here, three inner folds tell as much as five


class HeadFit(NamedTuple):
    held_out: Tensor  # (n_penalties, n_trials, n_outputs)
    solutions: Solutions


def fit_head(
    head: Head, features: Source, goal: Goal, held_out: Tensor | None = None, is_pilot: bool = False
) -> HeadFit:
    """``held_out`` takes the place of the head's own held-out predictions."""
    own, solutions = head.solve(features, goal, is_pilot)
    held_out = (own() if held_out is None else held_out).nan_to_num(0, 0, 0)
    # With many features, unseen trials drift towards the larger class, whatever its weight.
    drift = (goal.weights @ held_out / len(goal.y)).unsqueeze(1)
    return HeadFit(held_out - drift, replace(solutions, biases=solutions.biases - drift))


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

    @property
    def uses_labels(self) -> bool:
        return any(stage.uses_labels for stage in self.stages)

    def _learn(self, precomputed: Source, y: np.ndarray) -> Source:
        source = precomputed
        for index, stage in enumerate(chain.learning_part(self.stages)):
            source = chain.learn_and_pass(stage, stage.precompute(source) if index else source, y)
        return source.then(_as_rows).cached()

    def _learner(self, precomputed: Source, y: np.ndarray) -> Learner:
        return Learner(precomputed, self._learn, self.features)

    def pilots(self, goal: Goal) -> list[Head]:
        """The heads that `fit` gives only a few landmarks."""
        is_costly = goal.has_many_trials and not self.uses_labels
        return [head for head in self.heads if is_costly and head.kernel == "rbf"]

    def fit(self, precomputed: Source, goal: Goal) -> list[HeadFit]:
        learner, pilots = self._learner(precomputed, goal.y), self.pilots(goal)
        refitted = self._held_out_by_refitting(learner, goal) if self.uses_labels else []
        if refitted and isinstance(vote := self.heads[0], Vote) and not refitted[0].any():
            return [fit_head(vote, precomputed, goal)]
        features = learner.learn(learner.inputs, goal.y)
        return [
            fit_head(head, features, goal, held_out, head in pilots)
            for head, held_out in zip_longest(self.heads, refitted)
        ]

    def _held_out_by_refitting(self, learner: Learner, goal: Goal) -> list[Tensor]:
        """Refit supervised stages in inner folds, so that no prediction has seen its own label."""
        inputs, y, targets = learner.inputs, goal.y, goal.targets
        held_out = [targets.new_zeros(len(goal.penalties), *targets.shape) for _ in self.heads]
        splits = goal.inner_splits(3 if len(y) > _AMPLE_TRIALS else 5)
        for number, (train, test) in enumerate(splits):
            if isinstance(self.heads[0], Vote):  # it learns nothing from its training trials
                self.stages[0].learn(*inputs.subset(train).sample(y[train]))
                votes = learner.features(inputs.subset(test)).gather().to(targets.dtype)
                if not number and _is_hopeless(votes, targets[test]):
                    break
                held_out[0][:, test] = votes - votes.mean(1, keepdim=True)
                continue
            seen = learner.learn(inputs.subset(train), y[train])
            unseen = learner.features(inputs.subset(test))
            for head, predictions in zip(self.heads, held_out, strict=True):
                solutions = head.solve(seen, goal.subset(train))[1]
                predictions[:, test] = head.predictions(unseen, solutions)
        return held_out

    def features(self, precomputed: Source) -> Source:
        return chain.finish(self.stages, precomputed).then(_as_rows).cached()

    def precompute(self, source: Source) -> Source:
        return chain.precompute(self.stages, replace(source, branches=()))

    @property
    def blocks(self) -> list[slice]:
        """The columns to calibrate on. Supervised ones would bias the simulated calibration."""
        columns = [] if self.uses_labels else [h.columns for h in self.heads]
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
