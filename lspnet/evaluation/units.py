"""Finds the groups (`unit`): the largest sets of trials that are alike whatever their class."""

import re
from dataclasses import replace

import numpy as np

from lspnet.data.cutting.copies import components
from lspnet.data.names import natural_order
from lspnet.data.trials import Trials
from lspnet.errors import UsageError, listing
from lspnet.grouping import is_pure, numbered, ranks_within

from .config import EvaluationConfig
from .grouped import GroupedTrials

TOO_FEW, REPEATED = "too_few_units", "repeated_names"
_COPIED_SHARE = 0.1  # of a recording's trials
_STRETCHES = 5
_SIZES = ("trial", "block", "file", "subject")
_PURE_SHARE = 0.8  # a few people with two classes do not turn a diagnosis into a task


def unit_ids(trials: Trials) -> np.ndarray:
    return np.arange(len(trials)) if trials.groups is None else trials.groups


def recordings(trials: Trials) -> np.ndarray:
    """One array may hold several subjects and sessions, which were recordings of their own."""
    return numbered(trials.files, trials.subjects, trials.sessions)


def recorded_order(trials: Trials) -> np.ndarray:
    """The rows, one recording after another; as stored where the times are unknown."""
    return np.lexsort((np.nan_to_num(trials.onsets), recordings(trials)))


def _blocks(trials: GroupedTrials) -> np.ndarray:
    order, blocks = recorded_order(trials), np.empty(len(trials), int)
    changes = (np.diff(trials.y[order]) != 0) | (np.diff(recordings(trials)[order]) != 0)
    blocks[order] = np.r_[0, changes].cumsum()
    return blocks


def _has_long_runs(trials: GroupedTrials) -> bool:
    """Whether neighbours are far more alike in their target than in a random order."""
    order = recorded_order(trials)
    rows = order[np.isin(order, np.unique(unit_ids(trials), return_index=True)[1])]
    owners = recordings(trials)[rows]
    changes = len(set(_blocks(trials))) - len(set(owners))
    return trials.target.dependence.changes_slowly(trials.y[rows], owners, changes)


def _is_sorted(trials: GroupedTrials) -> bool:
    """Whether each recording holds its classes one after another, so that its order is in doubt."""
    n_runs = len(set(numbered(recordings(trials), trials.y)))
    has_one_run_each = len(set(_blocks(trials))) == n_runs
    return trials.target.dependence.is_often_sorted and has_one_run_each and _has_long_runs(trials)


def _is_paired(trials: GroupedTrials) -> bool:
    """Whether each recording has one row for each of its classes, as averages do."""
    owners = recordings(trials)
    has_one_each = numbered(owners, trials.y).max() + 1 == len(trials) > owners.max() + 1
    return trials.target.dependence.is_often_sorted and bool(has_one_each)


def session_numbers(trials: Trials) -> np.ndarray:
    """Return the number in each trial's session id. It is NaN without one, or for a file's name."""
    names, ids = np.unique(trials.sessions, return_inverse=True)
    found = [re.fullmatch(r"\D*(\d+)\D*", name) for name in names]
    numbers = np.array([float(match[1]) if match else np.nan for match in found])[ids]
    return np.where(trials.sessions == trials.files, np.nan, numbers)


def _is_in_order(trials: GroupedTrials, config: EvaluationConfig) -> bool:
    """Without times, the stored order counts as the recorded one unless the classes are sorted."""
    if np.isfinite(trials.onsets).all():
        return True
    if _is_paired(trials):
        return False
    return config.unit == "block" or not (
        _is_sorted(trials) or (config.unit == "trial" and _has_long_runs(trials))
    )


def _has_blocks(trials: GroupedTrials) -> bool:
    is_timed = np.isfinite(trials.onsets).all()
    are_windows = is_timed and trials.groups is not None
    return bool(trials.is_in_order and (are_windows or _has_long_runs(trials)))


def _goes_with(ids: np.ndarray, trials: GroupedTrials) -> bool:
    is_uniform = trials.target.dependence.is_uniform(ids, trials.y)
    return len(set(ids)) > 1 and bool(np.mean(is_uniform) >= _PURE_SHARE)


def _found(trials: GroupedTrials) -> str:
    if "" not in trials.subjects and _goes_with(trials.subjects, trials):
        return "subject"
    files = _files_or_sessions(trials)
    if _goes_with(files, trials) and files.max() + 1 < len(trials):
        return "file"
    return "block" if _has_blocks(trials) else "trial"


def _files_or_sessions(trials: GroupedTrials) -> np.ndarray:
    sessions = numbered(trials.subjects, trials.sessions)
    return sessions if _goes_with(sessions, trials) else recordings(trials)


def _ids(trials: GroupedTrials, unit: str) -> np.ndarray | None:
    if unit == "subject" and "" in trials.subjects:
        raise UsageError(
            "evaluation.unit=subject needs a subject id for every trial. Add `subject` to the "
            ".npz, or set data.subject_pattern."
        )
    if unit == "trial":  # the windows of one ready-cut trial are one trial
        return trials.groups if np.isnan(trials.onsets).all() else None
    if unit == "block":
        order, ids = recorded_order(trials), _blocks(trials)
        ids[order] = trials.target.dependence.blocks(
            trials.y[order], recordings(trials)[order], ids[order]
        )
        return ids
    return numbered(trials.subjects) if unit == "subject" else _files_or_sessions(trials)


def _joined(ids: np.ndarray | None, copies: np.ndarray | None) -> np.ndarray | None:
    """Merge the groups that hold copies of each other's trials."""
    if copies is None or ids is None:
        return copies if ids is None else ids
    ids, copies = numbered(ids), numbered(copies)
    return numbered(components(ids, ids.max() + 1 + copies, ids.max() + copies.max() + 2)[ids])


def _with_copies_joined(trials: GroupedTrials) -> tuple[GroupedTrials, str | None]:
    """Give one subject and session to recordings that largely repeat each other, and say so."""
    if trials.copies is None:
        return trials, None
    owners = recordings(trials)
    is_shared = ~is_pure(trials.copies, owners)
    is_copy = (
        is_shared & (np.bincount(owners, is_shared) >= _COPIED_SHARE * np.bincount(owners))[owners]
    )
    if not is_copy.any():
        return trials, None
    is_linked = np.isin(trials.copies, trials.copies[is_copy])
    links = np.where(is_linked, trials.copies, -1 - np.arange(len(trials)))

    def renamed(names: np.ndarray, ids: np.ndarray) -> np.ndarray:
        sets = _joined(ids, links)
        assert sets is not None
        return names[np.unique(sets, return_index=True)[1]][sets]

    names = np.where(trials.subjects == "", trials.files, trials.subjects)
    names = names if len(set(names[is_linked])) > 1 else trials.files
    text = (
        f"Some recordings repeat the same samples ({listing(dict.fromkeys(names[is_linked]), 8)}). "
        "Each set of them was kept together as one group, whatever its ids say."
    )
    subjects = renamed(
        trials.subjects, np.where(trials.subjects == "", -1 - owners, numbered(trials.subjects))
    )
    sessions = renamed(trials.sessions, owners)
    joined = trials.with_columns(subject=subjects, session=sessions, given_subject=trials.subjects)
    return joined, text


def lacking_a_class(trials: GroupedTrials, config: EvaluationConfig) -> list[str]:
    """Return the subjects that cannot have a model of their own, unless none can."""
    subjects = natural_order(trials.subjects.tolist()) if config.per_subject else []
    strata, n_classes = trials.strata, len(trials.class_names)
    lacking = [s for s in subjects if len(set(strata[trials.subjects == s])) < n_classes]
    return lacking if len(lacking) < len(subjects) else []


def _shortage(
    trials: GroupedTrials, ids: np.ndarray, unit: str, config: EvaluationConfig
) -> str | None:
    """Why the units cannot stay whole."""
    if config.is_by_id:
        held_out = config.held_out_ids(trials)
        if is_pure(ids, numbered(held_out)).all():
            return None
        return f"A {unit} reaches over several of the {config.name[6:]}s that are held out"
    parts = trials.subjects if config.per_subject else np.full(len(trials), "")
    cells = numbered(parts, trials.strata)
    n_units = np.bincount(cells[np.unique(numbered(cells, ids), return_index=True)[1]])
    if n_units.min() > 1:
        return None
    row = int(np.argmax(cells == n_units.argmin()))
    whose = f" of subject {parts[row]}" if parts[row] else ""
    return f"{trials.target.stratum_name(trials.strata[row])}{whose} has only one {unit}"


def time_stretches(trials: GroupedTrials, rows: np.ndarray, n_stretches: int) -> np.ndarray:
    """Cut the rows of each recording into equal stretches of time, whatever their labels."""
    owners = recordings(trials)[rows]
    return numbered(owners, (n_stretches * ranks_within(trials.onsets[rows], owners)).astype(int))


def _units_along(trials: GroupedTrials, config: EvaluationConfig) -> tuple[str, np.ndarray]:
    """Return whole recordings, or where those are too few, stretches of time."""
    owners = recordings(trials)
    if config.is_by_id or not _shortage(trials, owners, "file", config):
        return "file", owners
    return "block", time_stretches(trials, np.arange(len(trials)), config.folds or _STRETCHES)


def _may_be_in_order(trials: GroupedTrials) -> bool:
    return set(trials.files) != {"simulated"} and not _is_paired(trials)


def with_units(given: Trials, config: EvaluationConfig) -> GroupedTrials:
    """Return the same trials with their unit, its ids as ``groups``, and what is doubtful."""
    if isinstance(given, GroupedTrials):
        return given
    trials, copied = _with_copies_joined(GroupedTrials.of(given))
    trials = replace(trials, is_in_order=_is_in_order(trials, config))
    found = _found(trials)
    unit = found if config.unit == "auto" else config.unit
    ids = _joined(_ids(trials, unit), trials.copies)
    is_along = config.is_along and (unit == "block" or (unit == "trial" and bool(config.event)))
    if is_along:
        unit, whole = _units_along(trials, config)
        ids = _joined(whole, trials.copies)
    cautions, noun = {"copies": copied} if copied else {}, trials.target.words.noun
    if not copied and trials.copies is not None:
        sizes = np.bincount(numbered(trials.copies))
        if (n_copies := sizes[sizes > 1].sum()) >= _COPIED_SHARE * len(trials):
            cautions["copies"] = (
                f"{n_copies} trials largely repeat each other, and were kept together in "
                f"{(sizes > 1).sum()} sets. Augment or crop after splitting, as augment=standard "
                "and data.window do."
            )
    held_out = "subject" if config.holds_people_out else "file" if config.is_by_id else unit
    if max(map(_SIZES.index, (unit, held_out))) < _SIZES.index(found):
        cautions["unit"] = (
            f"The {noun} goes with the {found}, yet trials of one {found} were both trained and "
            f"tested on. The score may come from recognising the {found}: set "
            "evaluation.unit=auto, in a new run."
        )
    elif config.unit == "auto" and not trials.is_in_order and _may_be_in_order(trials):
        cautions["sorted"] = (
            "The trials are stored class by class, with no recorded times. If they were recorded "
            "so, drift could look like an effect: set evaluation.unit=block. If they were sorted "
            "afterwards, set evaluation.unit=trial."
        )
    repeated = trials.log.repeated_names
    if config.unit == "auto" and repeated and is_pure(trials.files, trials.y).all():
        cautions[REPEATED] = (
            f"Each file was taken for a person, but {listing(repeated, 3)} look like "
            "one person's, whom the model could recognise. Say where the id is in a name with "
            "data.subject_pattern, or confirm one file a person with evaluation.unit=file."
        )
    if lacking := lacking_a_class(trials, config):
        cautions["missing_class"] = (
            f"{listing(lacking)} lack(s) a class, and so got no score and no model of their own. "
            "To include them, leave that class out with data.events."
        )
    may_yield = unit != "trial" or trials.copies is not None
    judged = _ids(trials, unit) if config.is_by_id else ids  # those splits keep copies apart
    if may_yield and judged is not None and (shortage := _shortage(trials, judged, unit, config)):
        ids, each = _ids(trials, "trial"), " of each class" * bool(trials.class_names)
        cautions[TOO_FEW] = (
            f"{shortage}, so it had to be split, and the {noun} cannot be told from drift or "
            f"from whatever else marks that {unit}. Record more {unit}s{each}."
        )
    has_blocks = unit == "block" or _has_blocks(trials)
    atoms = _joined(_blocks(trials) if has_blocks else _ids(trials, "trial"), trials.copies)
    listed = [{"kind": kind, "text": text} for kind, text in cautions.items()]
    trials = trials.with_columns(group=ids, atom=atoms, given_group=given.groups)
    return replace(trials, unit=unit, unit_cautions=listed, is_along=is_along)


def has_too_few_units(trials: GroupedTrials) -> bool:
    return any(caution["kind"] == TOO_FEW for caution in trials.unit_cautions)


def is_in_doubt(trials: GroupedTrials) -> bool:
    """Whether the groups are too few or too uncertain for any claim."""
    return any(caution["kind"] in (TOO_FEW, REPEATED) for caution in trials.unit_cautions)


def neighbourhoods(trials: GroupedTrials) -> np.ndarray | None:
    """Return the sets of trials that are held out together.

    A block that is held out alone leaves neighbours of another class to train on, and under drift
    is then classified wrongly. So two rounds of the classes are held out together, or one round
    where a recording has fewer than four.
    """
    if (
        trials.unit != "block"
        or trials.groups is None
        or trials.is_along
        or has_too_few_units(trials)
        or not trials.strata.any()
    ):
        return trials.groups
    blocks, owners, sets = _blocks(trials), recordings(trials), np.zeros(len(trials), int)
    for owner in np.unique(owners):
        rows = np.flatnonzero(owners == owner)
        rounds = (blocks[rows] - blocks[rows].min()) // (n_classes := len(set(trials.y[rows])))
        n_rounds = (np.ptp(blocks[rows]) + 1) // n_classes
        n_sets = n_rounds // 2 if n_rounds >= 4 else n_rounds
        sets[rows] = rounds.clip(max=n_rounds - 1) * n_sets // n_rounds
    return _joined(numbered(owners, sets), trials.groups)
