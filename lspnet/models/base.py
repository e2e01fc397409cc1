"""The base of the models, and what a fit needs to know beyond the trials."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

import numpy as np
import torch
from torch import Tensor, nn

from lspnet.stages.base import Kind, Stage
from lspnet.stages.source import Source

NOT_SAVED = (
    "Your own estimator could only be stored by pickle, and lspnet pickles nothing. To keep it, "
    "pickle result.model, which also holds the stages before it."
)


@dataclass(frozen=True)
class Recipe:
    """The config groups that say how a network trains. Empty ones stand for the defaults."""

    optimizer: Mapping[str, Any] = field(default_factory=dict)
    scheduler: Mapping[str, Any] = field(default_factory=dict)
    augment: Mapping[str, Any] = field(default_factory=dict)

    @property
    def augments(self) -> bool:
        return bool(self.augment) and self.augment.get("name") != "none"


@dataclass(frozen=True)
class Start:
    """The weights of a saved network, to train on from."""

    state: Mapping[str, Tensor]
    outputs: list[int] | None  # where its head has each class, unless it predicted something else


@dataclass(frozen=True)
class FitContext:
    seed: int = 0
    groups: np.ndarray | None = None  # trials of one group stay on one side of an inner split
    trainer: Mapping[str, Any] = field(default_factory=dict)  # arguments of Lightning's Trainer
    on_epoch: Callable[[int], None] | None = None
    tuned: nn.Module | None = None  # an earlier stage that trains with the network
    checkpoint: Path | None = None  # where a long fit keeps its last epoch
    people: np.ndarray | None = None  # the held-out subjects, to simulate calibrations on
    subjects: np.ndarray | None = None  # of the trials, where they are known
    recordings: np.ndarray | None = None  # of the trials, where they are finer than the subjects
    label_is_personal: bool = False  # whether each person has one class
    is_kept: bool = True  # a fold's model is not, and need not remember its trials
    name: str = "all_trials"  # of the fit, for the folder of its checkpoints
    recipe: Recipe = Recipe()
    start: Start | None = None
    memo: Any = None  # where other jobs may have left the same fitted stages; see runs/sharing.py
    # Augmentations change the waveforms of the trials, which then pass the later stages anew.
    waveforms: Source | None = None
    later: Sequence[Stage] = ()


class Model(Stage):
    """``forward`` returns logits, shape (n_trials, n_classes)."""

    class_weight: Literal["balanced"] | None = "balanced"

    group = "model"
    accepts: ClassVar[tuple[Kind, ...]] = ("vector", "atoms", "image")
    is_network: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self.history: dict[str, list[float]] = {}

    @property
    def learns(self) -> bool:
        return True

    @property
    def n_classes(self) -> int:
        """How many logits a trial gets."""
        return self.target.n_outputs

    def takes(self, wanted: tuple[Kind, ...]) -> tuple[Kind, ...]:
        return self.accepts

    def fit_source(self, source: Source, y: np.ndarray, context: FitContext) -> None:
        raise NotImplementedError

    def fit(self, x: Tensor, y: Tensor) -> Self:
        source = Source(x.detach().cpu(), np.arange(len(x)), x.device, len(x), np.inf)
        self.fit_source(source, y.cpu().numpy(), FitContext())
        return self

    def bytes_to_fit(self, n_trials: int) -> float:
        """Roughly the memory that a fit takes."""
        return 32 * n_trials * float(np.prod(self.input.shape))

    def trial_weights(self, y: np.ndarray) -> np.ndarray:
        return self.target.weights(y) if self.class_weight else np.ones(len(y))

    def log_priors(self, y: np.ndarray) -> Tensor:
        shares = np.bincount(self.target.strata(y), self.trial_weights(y)) / len(y)
        return torch.from_numpy(np.log(shares))


class UsersModel:
    """Marks a model that wraps the user's own object. No name finds it, so no file can."""

    given: Any
    chosen: Collection[str] = ()  # the options that the user gave
    name: Any

    def identity(self) -> Any:
        """Return what of the user's object a fit depends on."""
        return self.given


def inner_folds(y: np.ndarray, n_folds: int, context: FitContext) -> np.ndarray:
    """Deal the training trials into folds that keep each group whole, stratified where it can be.

    The only trial or group of a class gets fold -1: it is never held out.
    """
    rng = np.random.default_rng(context.seed)
    groups = np.arange(len(y)) if context.groups is None else context.groups
    _, first, group_of_trial = np.unique(groups, return_index=True, return_inverse=True)
    strata = y[first] if (y[first][group_of_trial] == y).all() else np.zeros(len(first), int)
    for label in np.unique(y):
        if len(holders := np.unique(group_of_trial[y == label])) == 1:
            strata[holders] = -1
    fold_of_group, dealt = np.full(len(first), -1), 0
    for stratum in np.unique(strata[strata >= 0]):
        members = rng.permutation(np.flatnonzero(strata == stratum))
        fold_of_group[members] = (dealt + np.arange(len(members))) % n_folds
        dealt += len(members)
    return fold_of_group[group_of_trial]


def inner_splits(
    y: np.ndarray, context: FitContext, n_folds: int = 5
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Up to ``n_folds`` (train, validation) pairs, each training on every class."""
    folds = inner_folds(y, n_folds, context)
    splits = [(np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in range(n_folds)]
    return [(a, b) for a, b in splits if len(b) and len(set(y[a])) == len(set(y))]
