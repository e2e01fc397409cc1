"""Train and test splits. They depend on the labels, the ids and the seed, and on nothing else."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from lspnet.data.limits import MAX_CLASSES
from lspnet.data.names import natural_order
from lspnet.data.trials import Trials
from lspnet.errors import UsageError, listing
from lspnet.options import Count, Natural


@dataclass(frozen=True)
class EvaluationConfig:
    name: Literal["holdout", "kfold", "loo", "cross_subject", "cross_session"] = "holdout"
    repeats: Count = 1
    folds: Annotated[int, Field(ge=2)] | None = None
    test_size: Annotated[float, Field(gt=0, lt=1)] = 0.2
    per_subject: bool = False
    permutations: Natural = 0


@dataclass(frozen=True)
class Split:
    repeat: int
    fold: int  # counts on through the subjects of a per-subject evaluation
    train: np.ndarray
    test: np.ndarray
    subject: str = ""  # set in a per-subject evaluation


def make_splits(trials: Trials, config: EvaluationConfig, seed: int) -> list[Split]:
    _check_classes(trials)
    parts = {"": np.arange(len(trials))}
    if config.per_subject and set(trials.subjects) != {""}:  # trials without ids are one subject's
        if config.name == "cross_subject":
            raise UsageError(
                "evaluation=cross_subject tests on unseen subjects, so it cannot run within each. "
                "Set evaluation.per_subject=false, or use evaluation=kfold."
            )
        _check_subjects(trials, "evaluation.per_subject", 1)
        parts = {
            s: np.flatnonzero(trials.subjects == s) for s in natural_order(trials.subjects.tolist())
        }
    splits = []
    for repeat in range(config.repeats):
        rng = np.random.default_rng([seed, repeat])
        tests = [
            (s, rows, t) for s, rows in parts.items() for t in _tests(trials, rows, config, rng, s)
        ]
        for fold, (subject, rows, in_test) in enumerate(tests):
            splits.append(Split(repeat, fold, rows[~in_test], rows[in_test], subject))
    for split in splits:
        if absent := set(range(len(trials.class_names))) - set(trials.y[split.train].tolist()):
            raise UsageError(
                f"Fold {split.fold}{_of(split.subject)} would train without the class "
                f"{listing(trials.class_names[i] for i in absent)}. Add trials of it, leave it out "
                "with data.events, or choose another evaluation."
            )
    return splits


def splits_hash(splits: list[Split]) -> str:
    tests = [(split.repeat, split.test.tolist(), len(split.train)) for split in splits]
    return hashlib.sha256(repr(tests).encode()).hexdigest()[:32]


def _of(subject: str) -> str:
    return f" of subject {subject}" if subject else ""


def _check_classes(trials: Trials) -> None:
    if len(trials.class_names) < 2:
        raise UsageError(
            f"The data has only one class ({listing(trials.class_names)}), and at least two "
            "are needed. Check the labels, data.events or data.classes."
        )
    if len(trials.class_names) > MAX_CLASSES:
        raise UsageError(
            f"The data has {len(trials.class_names)} classes, and the limit is {MAX_CLASSES}. "
            "Check that the labels are classes and not measurements."
        )


def _check_subjects(trials: Trials, option: str, needed: int) -> None:
    if "" in trials.subjects or len(set(trials.subjects)) < needed:
        raise UsageError(
            f"{option} needs a subject id for every trial, and at least {needed} subject(s); the "
            f"data has {listing(sorted(set(trials.subjects) - {''}))}. Add `subject` to the .npz, "
            "name files or folders like sub-01, or use evaluation=kfold."
        )


def _tests(
    trials: Trials,
    rows: np.ndarray,
    config: EvaluationConfig,
    rng: np.random.Generator,
    subject: str,
) -> Iterator[np.ndarray]:
    """For each fold, which of ``rows`` it tests."""
    if config.name in ("cross_subject", "cross_session"):
        yield from _by_id(trials, rows, config, rng, subject)
        return
    groups = rows if trials.groups is None else trials.groups[rows]
    _, first, unit_of_row = np.unique(groups, return_index=True, return_inverse=True)
    if config.name == "loo":
        yield from (unit_of_row == unit for unit in range(len(first)))
        return

    # Units are trials, or whole recordings. One that holds several classes cannot be stratified.
    labels = trials.y[rows][first]
    strata = labels if (labels[unit_of_row] == trials.y[rows]).all() else np.full(len(first), -1)
    n_folds = config.folds or 5
    fold_of_unit, dealt = np.full(len(first), -1), 0
    for stratum in np.unique(strata):
        members = rng.permutation(np.flatnonzero(strata == stratum))
        needed = n_folds if config.name == "kfold" else 2
        if len(members) < needed:
            what = "trials" if trials.groups is None else "recordings (their windows stay together)"
            owner = f"Class {trials.class_names[stratum]}" if stratum >= 0 else "The data"
            fewer = ", or lower evaluation.folds" if len(members) > 1 else ""
            raise UsageError(
                f"{owner}{_of(subject)} has {len(members)} {what}: too few for "
                f"evaluation={config.name}, which needs {needed}. Add more{fewer}."
            )
        if config.name == "kfold":
            fold_of_unit[members] = (dealt + np.arange(len(members))) % n_folds
            dealt += len(members)
        else:
            n_test = np.clip(round(config.test_size * len(members)), 1, len(members) - 1)
            fold_of_unit[members[:n_test]] = 0
    yield from (fold_of_unit[unit_of_row] == fold for fold in range(fold_of_unit.max() + 1))


def _by_id(
    trials: Trials,
    rows: np.ndarray,
    config: EvaluationConfig,
    rng: np.random.Generator,
    subject: str,
) -> Iterator[np.ndarray]:
    """Leave one subject or session out, or with ``folds`` a share of them."""
    if config.name == "cross_subject":
        _check_subjects(trials, "evaluation=cross_subject", 2)
    ids = (trials.subjects if config.name == "cross_subject" else trials.sessions)[rows]
    names = np.array(natural_order(ids.tolist()))
    if len(names) < (config.folds or 2):
        raise UsageError(
            f"evaluation={config.name} needs {config.folds or 2} {config.name[6:]}s, and the data"
            f"{_of(subject)} has {len(names)}. Add `{config.name[6:]}` ids or more files, lower "
            "evaluation.folds, or use evaluation=kfold."
        )
    if config.folds:
        names = rng.permutation(names)
    yield from (np.isin(ids, part) for part in np.array_split(names, config.folds or len(names)))


def inner_groups(trials: Trials, config: EvaluationConfig, rows: np.ndarray) -> np.ndarray | None:
    """What a fit on ``rows`` holds out whole when it chooses: that which the evaluation holds out.

    Where a class has only one subject or session to train on, the next smaller thing is used.
    """
    by_id = {
        "cross_subject": [trials.subjects, trials.sessions],
        "cross_session": [trials.sessions],
    }
    y = trials.y[rows]
    for ids in by_id.get(config.name, []):
        if all(len(set(ids[rows][y == label])) > 1 for label in np.unique(y)):
            return ids[rows]
    return None if trials.groups is None else trials.groups[rows]
