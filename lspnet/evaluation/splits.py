"""Train and test splits. They depend on the labels, the groups, the times and the seed alone."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from lspnet.data.names import natural_order
from lspnet.data.trials import Trials
from lspnet.errors import UsageError, listing
from lspnet.grouping import is_pure

from .calibration import NewSubject, new_subjects
from .config import EvaluationConfig
from .grouped import GroupedTrials
from .overlap import Overlap
from .units import lacking_a_class, neighbourhoods, unit_ids, with_units

__all__ = ["EvaluationConfig", "Split", "inner_groups", "make_splits", "splits_hash"]

_INNER_STRETCHES = 10
UNLABELLED = ""  # the one class of trials that are split by their ids and times alone
_MANY_SPLITS = 200


@dataclass(frozen=True)
class Split:
    """``train`` is empty where the model was trained on other data."""

    repeat: int
    fold: int  # counts on through the subjects of a per-subject evaluation
    train: np.ndarray
    test: np.ndarray
    subject: str = ""  # set in a per-subject evaluation
    new_subjects: tuple[NewSubject, ...] = ()  # set with calibration

    @classmethod
    def of_all(cls, n_trials: int) -> "Split":
        """Return the one that tests every trial, and trains on none."""
        return cls(0, 0, np.zeros(0, int), np.arange(n_trials))


def make_splits(given: Trials, config: EvaluationConfig, seed: int) -> list[Split]:
    if given.class_names != [UNLABELLED]:
        given.target.check(given.y)
    trials = with_units(given, config)
    if (together := neighbourhoods(trials)) is not trials.groups:
        with suppress(UsageError):  # with very few blocks, single ones are held out
            return _splits(trials.with_columns(group=together), config, seed)
    return _splits(trials, config, seed)


def _splits(trials: GroupedTrials, config: EvaluationConfig, seed: int) -> list[Split]:
    overlap = Overlap(trials)
    parts = {"": np.arange(len(trials))}
    if config.per_subject and set(trials.subjects) != {""}:  # trials without ids are one subject's
        if config.holds_people_out:
            raise UsageError(
                f"evaluation={config.name} tests on unseen subjects, so it cannot run within each. "
                "Set evaluation.per_subject=false, or use evaluation=kfold."
            )
        _check_subjects(trials, "evaluation.per_subject", 1)
        subjects = set(trials.subjects.tolist()) - set(lacking_a_class(trials, config))
        parts = {s: np.flatnonzero(trials.subjects == s) for s in natural_order(subjects)}
    splits = []
    for repeat in range(config.repeats):
        rng = np.random.default_rng([seed, repeat])
        tests = [
            (subject, rows, in_test)
            for subject, rows in parts.items()
            for in_test in _tests(trials, overlap, rows, config, rng, subject, (seed, repeat))
        ]
        for fold, (subject, rows, in_test) in enumerate(tests):
            train = overlap.apart_from(rows[~in_test], rows[in_test])
            test, people = rows[in_test], []
            if trials.is_along and trials.atoms is not None:  # a block may reach over a cut
                train = train[~np.isin(trials.atoms[train], trials.atoms[test])]
            if trials.copies is not None and config.is_by_id:
                train = train[~np.isin(trials.copies[train], trials.copies[test])]
            if config.calibration_sizes:
                people = new_subjects(trials, config, test, overlap)
                test = np.sort(np.concatenate([person.tested for person in people]))
            splits.append(Split(repeat, fold, train, test, subject, tuple(people)))
    for split in splits:
        trials.target.check_training(
            trials.y[split.train], f"Fold {split.fold}{_of(split.subject)}"
        )
    return splits


def reciprocity(splits: Sequence[Split]) -> float:
    """Return how far trials train the models that test their own training trials.

    With w[i, j] the number of splits that test i and train on j, it is Σ w wᵀ / Σ w². That is one
    for cross-validation, zero for a single holdout, and in between for repeated ones.
    """
    if len(splits) > _MANY_SPLITS:
        return 1.0
    n_trials = 1 + max(max(split.train.max(initial=0), split.test.max()) for split in splits)
    test, train = np.zeros((2, len(splits), n_trials), np.float32)
    for index, split in enumerate(splits):
        test[index, split.test], train[index, split.train] = 1, 1
    across = (test @ train.T).astype(float)
    pairs = ((test @ test.T).astype(float) * (train @ train.T)).sum()
    return float((across * across.T).sum() / max(pairs, 1))


def splits_hash(splits: list[Split]) -> str:
    tests = [(split.repeat, split.test.tolist(), len(split.train)) for split in splits]
    return hashlib.sha256(repr(tests).encode()).hexdigest()[:32]


def _of(subject: str) -> str:
    return f" of subject {subject}" if subject else ""


def _check_subjects(trials: GroupedTrials, option: str, needed: int) -> None:
    if "" in trials.subjects or len(set(trials.subjects)) < needed:
        raise UsageError(
            f"{option} needs a subject id for every trial, and at least {needed} subject(s); the "
            f"data has {listing(sorted(set(trials.subjects) - {''}))}. Add `subject` to the .npz, "
            "name files or folders like sub-01, or use evaluation=kfold."
        )


def _tests(
    trials: GroupedTrials,
    overlap: Overlap,
    rows: np.ndarray,
    config: EvaluationConfig,
    rng: np.random.Generator,
    subject: str,
    turn: tuple[int, int],
) -> Iterator[np.ndarray]:
    """For each fold, which of ``rows`` it tests."""
    if config.is_by_id:
        yield from _by_id(trials, rows, config, rng, subject)
        return
    groups = unit_ids(trials)[rows]
    _, first, unit_of_row = np.unique(groups, return_index=True, return_inverse=True)
    if config.name == "loo":
        yield from (unit_of_row == unit for unit in range(len(first)))
        return

    if trials.groups is None and overlap.is_rapid:
        yield from _contiguous(trials, overlap, rows, config, rng)
        return

    # A unit that holds several classes cannot be stratified.
    labels = trials.strata[rows][first]
    strata = labels if (labels[unit_of_row] == trials.strata[rows]).all() else 0 * labels - 1
    n_folds = config.folds or 5
    if trials.unit != "trial":
        n_folds = max(2, min(n_folds, *np.unique(strata, return_counts=True)[1]))
    fold_of_unit, dealt = np.full(len(first), -1), 0
    for stratum in np.unique(strata):
        members = rng.permutation(np.flatnonzero(strata == stratum))
        needed = n_folds if config.name == "kfold" else 2
        if len(members) < needed:
            what = "trials" if trials.groups is None else f"{trials.unit}s"
            owner = trials.target.stratum_name(stratum) if stratum >= 0 else "The data"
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
            if trials.unit != "trial":
                members = _in_turn(np.sort(members), n_test, *turn)
            fold_of_unit[members[:n_test]] = 0
    yield from (fold_of_unit[unit_of_row] == fold for fold in range(fold_of_unit.max() + 1))


def _in_turn(groups: np.ndarray, n_test: int, seed: int, repeat: int) -> np.ndarray:
    """Order the groups so that repeated holdouts test each of them about equally often."""
    round_, step = divmod(repeat, -(-len(groups) // n_test))
    shuffled = np.random.default_rng([seed, round_, groups[0]]).permutation(groups)
    return np.roll(shuffled, -step * n_test)


def _contiguous(
    trials: GroupedTrials,
    overlap: Overlap,
    rows: np.ndarray,
    config: EvaluationConfig,
    rng: np.random.Generator,
) -> Iterator[np.ndarray]:
    """Random folds of overlapping trials would leave nothing to train on."""
    is_holdout = config.name == "holdout"
    n_stretches, shift = (1000, rng.random()) if is_holdout else (config.folds or 5, 0)
    stretches = overlap.stretches(rows, n_stretches, shift)
    if trials.unit != "trial":  # too few blocks: a stretch must not take a whole class
        for label in np.unique(y := trials.strata[rows]):
            stretches[y == label] = overlap.stretches(rows[y == label], n_stretches, shift)
    if is_holdout:
        yield stretches <= np.quantile(stretches, config.test_size, method="lower")
    else:
        yield from (stretches == stretch for stretch in np.unique(stretches))


def _by_id(
    trials: GroupedTrials,
    rows: np.ndarray,
    config: EvaluationConfig,
    rng: np.random.Generator,
    subject: str,
) -> Iterator[np.ndarray]:
    """Leave one subject or session out, or with ``folds`` a share of them."""
    if config.name == "cross_subject":
        _check_subjects(trials, "evaluation=cross_subject", 2)
    ids = config.held_out_ids(trials)[rows]
    names = np.array(natural_order(ids.tolist()))
    if len(names) < (config.folds or 2):
        raise UsageError(
            f"evaluation={config.name} needs {config.folds or 2} {config.name[6:]}s, and the data"
            f"{_of(subject)} has {len(names)}. Add `{config.name[6:]}` ids or more files, lower "
            "evaluation.folds, or use evaluation=kfold."
        )
    if config.folds:
        names = rng.permutation(names)
    parts = np.array_split(names, config.folds or len(names))
    # A stratum is the set of classes that a person has, so those with all of them are one.
    labels = trials.strata[rows]
    strata = [tuple(np.unique(labels[ids == name])) for name in names]
    if config.folds and config.stratify and len(set(strata)) > 1:
        names = names[sorted(range(len(names)), key=strata.__getitem__)]
        parts = [names[fold :: config.folds] for fold in range(config.folds)]
    yield from (np.isin(ids, part) for part in parts)


def inner_groups(
    trials: GroupedTrials, config: EvaluationConfig, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray | None]:
    """The rows that a fit uses, and what it holds out whole when it chooses.

    That is what the evaluation holds out. Where a class has only one subject or session to train
    on, the next smaller thing is used.
    """
    groups = None if trials.groups is None else trials.groups[rows]
    y, overlap = trials.strata[rows], Overlap(trials)
    by_id = {
        "cross_subject": [trials.subjects, trials.sessions],
        "cross_dataset": [trials.subjects, trials.sessions],
        "cross_session": [trials.sessions],
    }
    for ids in by_id.get(config.name, []):
        keeps_units = (
            groups is None or is_pure(groups, np.unique(ids[rows], return_inverse=True)[1]).all()
        )
        if keeps_units and all(len(set(ids[rows][y == label])) > 1 for label in np.unique(y)):
            return rows, ids[rows]
    if (together := neighbourhoods(trials)) is not None and all(
        len(set(together[rows][y == label])) > 2 for label in np.unique(y)
    ):
        groups = together[rows]
    if not overlap.exists:
        return rows, groups
    if groups is None:
        groups = (
            overlap.stretches(rows, _INNER_STRETCHES) if overlap.is_rapid else overlap.chains[rows]
        )
    keep = overlap.clear_of_other_groups(rows, groups)
    return (rows[keep], groups[keep]) if set(y[keep]) == set(y) else (rows, groups)
