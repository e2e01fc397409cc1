"""The unit: the largest thing whose trials resemble each other for reasons beside their class."""

from dataclasses import replace

import numpy as np

from lspnet.data.trials import Trials
from lspnet.errors import UsageError

from .config import EvaluationConfig

TOO_FEW = "too_few_units"
_SIZES = ("trial", "block", "file", "subject")
_PURE_SHARE = 0.8  # a few people with two classes do not turn a diagnosis into a task


def numbered(*columns: np.ndarray) -> np.ndarray:
    """A number for each distinct combination."""
    ids = np.unique(columns[0], return_inverse=True)[1]
    for column in columns[1:]:
        values, codes = np.unique(column, return_inverse=True)
        ids = np.unique(ids * len(values) + codes, return_inverse=True)[1]
    return ids


def unit_ids(trials: Trials) -> np.ndarray:
    return np.arange(len(trials)) if trials.groups is None else trials.groups


def is_pure(ids: np.ndarray, y: np.ndarray) -> np.ndarray:
    """For each trial, whether all that share its id share its class."""
    ids, pairs = numbered(ids), numbered(ids, y)
    return np.bincount(pairs)[pairs] == np.bincount(ids)[ids]


def recordings(trials: Trials) -> np.ndarray:
    """One array may hold several subjects and sessions, which were recordings of their own."""
    return numbered(trials.files, trials.subjects, trials.sessions)


def recorded_order(trials: Trials) -> np.ndarray:
    """The rows, one recording after another; as stored where the times are unknown."""
    return np.lexsort((np.nan_to_num(trials.onsets), recordings(trials)))


def _blocks(trials: Trials) -> np.ndarray:
    order, blocks = recorded_order(trials), np.empty(len(trials), int)
    changes = (np.diff(trials.y[order]) != 0) | (np.diff(recordings(trials)[order]) != 0)
    blocks[order] = np.r_[0, changes].cumsum()
    return blocks


def _has_long_runs(trials: Trials) -> bool:
    """Whether neighbours change class far more rarely than in a random order."""
    rows = np.unique(unit_ids(trials), return_index=True)[1]
    owners = recordings(trials)[rows]
    counts = np.zeros((owners.max() + 1, trials.y.max() + 1))
    np.add.at(counts, (owners, trials.y[rows]), 1)
    sizes = counts.sum(1).clip(1)
    differing = 1 - ((counts / sizes[:, None]) ** 2).sum(1)
    expected = sizes @ differing
    spread = np.sqrt(sizes @ np.minimum(differing**2, differing * (1 - differing)))
    changes = len(set(_blocks(trials))) - len(set(owners))
    return bool(changes < min(0.7 * expected, expected - 2.5 * spread))


def _found(trials: Trials) -> str:
    def have_one_class(ids: np.ndarray) -> bool:
        return len(set(ids)) > 1 and bool(np.mean(is_pure(ids, trials.y)) >= _PURE_SHARE)

    if "" not in trials.subjects and have_one_class(trials.subjects):
        return "subject"
    files = recordings(trials)
    if have_one_class(files) and files.max() + 1 < len(trials):
        return "file"
    if np.isfinite(trials.onsets).all() and (trials.groups is not None or _has_long_runs(trials)):
        return "block"
    return "trial"


def _ids(trials: Trials, unit: str) -> np.ndarray | None:
    if unit == "subject" and "" in trials.subjects:
        raise UsageError(
            "evaluation.unit=subject needs a subject id for every trial. Add `subject` to the "
            ".npz, or set data.subject_pattern."
        )
    if unit == "trial":  # the windows of one ready-cut trial are one trial
        return trials.groups if np.isnan(trials.onsets).all() else None
    if unit == "block":
        return _blocks(trials)
    return numbered(trials.subjects) if unit == "subject" else recordings(trials)


def _shortage(trials: Trials, ids: np.ndarray, unit: str, config: EvaluationConfig) -> str | None:
    """Why the units cannot stay whole."""
    if config.is_by_id:
        held_out = trials.subjects if config.name == "cross_subject" else trials.sessions
        if is_pure(ids, numbered(held_out)).all():
            return None
        return f"A {unit} reaches over several of the {config.name[6:]}s that are held out"
    parts = trials.subjects if config.per_subject else np.full(len(trials), "")
    cells = numbered(parts, trials.y)
    n_units = np.bincount(cells[np.unique(numbered(cells, ids), return_index=True)[1]])
    if n_units.min() > 1:
        return None
    row = int(np.argmax(cells == n_units.argmin()))
    whose = f" of subject {parts[row]}" if parts[row] else ""
    return f"Class {trials.class_names[trials.y[row]]}{whose} has only one {unit}"


def with_units(trials: Trials, config: EvaluationConfig) -> Trials:
    """The same trials, with their unit, its ids as ``groups``, and what is doubtful about it."""
    if trials.unit:
        return trials
    found = _found(trials)
    unit = found if config.unit == "auto" else config.unit
    if trials.has_former_splits:
        unit, ids = "trial" if trials.groups is None else "file", trials.groups
    else:
        ids = _ids(trials, unit)
    cautions = {}
    held_out = {"cross_subject": "subject", "cross_session": "file"}.get(config.name, unit)
    if max(map(_SIZES.index, (unit, held_out))) < _SIZES.index(found):
        cautions["unit"] = (
            f"The class goes with the {found}, yet trials of one {found} were both trained and "
            f"tested on. The score may come from recognising the {found}: set "
            "evaluation.unit=auto, in a new run."
        )
    elif config.unit == "auto" and held_out == "trial" and _is_sorted(trials):
        cautions["sorted"] = (
            "The trials are stored class by class, with no recorded times. If they were recorded "
            "so, drift could pass for an effect: set evaluation.unit=block. If they were sorted "
            "afterwards, set evaluation.unit=trial."
        )
    may_yield = unit != "trial" and not trials.has_former_splits
    if may_yield and ids is not None and (shortage := _shortage(trials, ids, unit, config)):
        ids = _ids(trials, "trial")
        cautions[TOO_FEW] = (
            f"{shortage}, so it had to be split, and the class cannot be told from drift or "
            f"from whatever else marks that {unit}. Record more {unit}s of each class."
        )
    listed = [{"kind": kind, "text": text} for kind, text in cautions.items()]
    return replace(trials, groups=ids, unit=unit, unit_cautions=listed)


def _is_sorted(trials: Trials) -> bool:
    return set(trials.files) != {"simulated"} and _has_long_runs(trials)


def has_too_few_units(trials: Trials) -> bool:
    return any(caution["kind"] == TOO_FEW for caution in trials.unit_cautions)


def shuffle_labels(trials: Trials, rng: np.random.Generator) -> np.ndarray:
    """Labels under the null hypothesis: exchanged between whole units, within each subject.

    Where each subject has one class, between whole subjects; where a unit has several, within it.
    """
    y, subjects, units = trials.y.copy(), numbered(trials.subjects), unit_ids(trials)
    if is_pure(subjects, y).all():
        units, strata = subjects, np.zeros_like(subjects)
    elif is_pure(units, y).all():
        strata = subjects
    else:
        units, strata = np.arange(len(y)), units
    for stratum in np.unique(strata):
        rows = np.flatnonzero(strata == stratum)
        _, first, unit_of_row = np.unique(units[rows], return_index=True, return_inverse=True)
        y[rows] = rng.permutation(y[rows][first])[unit_of_row]
    return y
