"""What the base learners of one fit aim at, and which trials they hold out together."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import torch
from torch import Tensor

from lspnet.grouping import numbered
from lspnet.models.base import FitContext, inner_folds, inner_splits
from lspnet.targets.base import Target

PENALTIES = [10 ** (half / 2) for half in range(-5, 5)]
MANY_TRIALS = 1024  # beyond, each penalty and each held-out group is costly
_MOST_FOLDS = 8


@dataclass(frozen=True)
class Goal:
    y: np.ndarray
    strata: np.ndarray
    targets: Tensor  # (n_trials, n_outputs)
    weights: Tensor  # which make the classes count alike
    groups: Tensor  # numbered from zero
    penalties: Tensor
    context: FitContext

    @classmethod
    def of(cls, y: np.ndarray, target: Target, context: FitContext, device: torch.device) -> Self:
        groups = context.groups
        groups = np.arange(len(y)) if groups is None or len(set(groups)) < 2 else groups
        groups = numbered(groups)
        targets = target.columns(torch.as_tensor(y, device=device))
        return cls(
            y,
            target.strata(y),
            targets,
            torch.as_tensor(target.weights(y), device=device),
            torch.as_tensor(groups, device=device),
            targets.new_tensor(PENALTIES[1::2] if len(y) > MANY_TRIALS else PENALTIES),
            replace(context, groups=groups),
        )

    @property
    def has_many_trials(self) -> bool:
        return len(self.y) > MANY_TRIALS

    @cached_property
    def folds(self) -> Tensor:
        """The groups, dealt into a few folds."""
        folds = torch.as_tensor(inner_folds(self.strata, _MOST_FOLDS, self.context)).to(self.groups)
        is_kept = (folds < 0) | (self.groups.max() < _MOST_FOLDS)
        return torch.where(is_kept, self.groups % _MOST_FOLDS, folds)

    def inner_splits(self, n_folds: int = 5) -> list[tuple[np.ndarray, np.ndarray]]:
        return inner_splits(self.strata, self.context, n_folds)

    def subset(self, rows: np.ndarray) -> Self:
        return replace(
            self,
            y=self.y[rows],
            strata=self.strata[rows],
            targets=self.targets[rows],
            weights=self.weights[rows],
            groups=self.groups[rows],
            context=replace(self.context, groups=np.asarray(self.context.groups)[rows]),
        )
