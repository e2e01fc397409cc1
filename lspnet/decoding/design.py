"""Which trials train and test a decoding, and whose score each test trial counts towards."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lspnet.data.names import find_channels, natural_order
from lspnet.data.seen import Seen
from lspnet.data.trials import Trials
from lspnet.errors import UsageError, listing
from lspnet.evaluation.config import EvaluationConfig, refuse_idle_options
from lspnet.evaluation.grouped import GroupedTrials
from lspnet.evaluation.splits import Split, make_splits
from lspnet.evaluation.units import with_units
from lspnet.grouping import numbered, sums
from lspnet.options import configure

_OPTIONS = ("name", "repeats", "folds", "test_size", "stratify", "per_subject", "unit")
EVERYONE = "all"


@dataclass(frozen=True)
class Design:
    trials: GroupedTrials
    tested: GroupedTrials  # the same, unless others were given to test on
    splits: list[Split]
    owners: np.ndarray  # of each of ``tested``: its subject, or EVERYONE
    config: EvaluationConfig
    noted: dict[str, str]  # cautions, by their kind


def _is_personal(trials: Trials) -> bool:
    """Whether people cannot be scored one by one, because each has one class or number."""
    subjects = trials.subjects
    is_uniform = trials.target.dependence.is_uniform(subjects, trials.y)
    return len(set(subjects)) > 1 and bool(is_uniform.all())


def _config(trials: Trials, chosen: Mapping[str, Any]) -> EvaluationConfig:
    for option in chosen.keys() - _OPTIONS:
        raise UsageError(f"evaluation.{option} has no effect on decoding. Leave it out.")
    is_personal = _is_personal(trials)
    name = chosen.get("name", "cross_subject" if is_personal else "kfold")
    if name == "loo":
        raise UsageError(
            "A fold of one trial has no score, and pooled folds fall below chance. Use "
            "evaluation=kfold."
        )
    usual: dict[str, Any] = {"name": name, "repeats": 10 if name == "holdout" else 1}
    holds_people_out = name in ("cross_subject", "cross_dataset")
    usual["per_subject"] = not holds_people_out and not is_personal and "" not in trials.subjects
    if is_personal and name == "cross_subject":
        rarest = min(len(set(trials.subjects[trials.strata == k])) for k in set(trials.strata))
        usual["folds"] = max(2, min(5, len(set(trials.subjects)) // 4, rarest))
    config = configure(EvaluationConfig, usual | dict(chosen), "evaluation")
    refuse_idle_options(vars(config), chosen)
    return config


def make_design(given: Trials, test: Trials | None, chosen: Mapping[str, Any], seed: int) -> Design:
    config = _config(given, chosen)
    trials = tested = with_units(given, config)
    if test is None:
        splits, noted = _folds(trials, config, seed), dict[str, str]()
    else:
        if idle := chosen.keys() - {"name", "per_subject", "unit"}:
            raise UsageError(f"With test trials there are no folds, so leave out {min(idle)}.")
        trials.target.check(trials.y)
        unseen, noted = _unseen(trials, _matched(test, trials))
        tested = with_units(unseen, replace(config, name="kfold", per_subject=False))
        splits = _across(trials, tested, config)
    is_one = _is_personal(tested) or "" in tested.subjects
    owners = np.full(len(tested), EVERYONE) if is_one else tested.subjects
    return Design(trials, tested, splits, owners, config, noted)


def _folds(trials: GroupedTrials, config: EvaluationConfig, seed: int) -> list[Split]:
    """Leave out the people who have too few trials of a class, unless all have."""
    rows = np.arange(len(trials))
    if config.per_subject and config.name == "kfold" and trials.unit == "trial":
        people = numbered(trials.subjects)
        counts = sums(np.eye(trials.strata.max() + 1)[trials.strata], people)
        has_enough = counts.min(1)[people] >= (config.folds or 5)
        rows = rows[has_enough] if has_enough.any() else rows
    splits = make_splits(trials if len(rows) == len(trials) else trials.select(rows), config, seed)
    return [replace(own, train=rows[own.train], test=rows[own.test]) for own in splits]


def _matched(test: Trials, trials: Trials) -> Trials:
    """Return the test trials with the channels and the classes of the training trials."""
    ours, theirs = trials.spec, test.spec
    for what in ("sfreq", "tmin", "n_times", "unit"):
        mine, other = getattr(ours, what), getattr(theirs, what)
        if mine != other and "" not in (mine, other):
            raise UsageError(
                f"The test trials have {what}={other}, and the training trials {mine}. Read both "
                "with the same options."
            )
    if set(test.class_names) != set(trials.class_names):
        raise UsageError(
            f"The test trials have the classes {listing(test.class_names)}, and the training "
            f"trials {listing(trials.class_names)}. Give them the same names with data.events."
        )
    x = test.x
    if theirs.ch_names != ours.ch_names:
        x = x[:][:, find_channels(ours.ch_names, theirs.ch_names, "The test trials")]
    places = np.array([trials.class_names.index(name) for name in test.class_names])
    y = places[test.y] if len(places) else test.y
    return replace(test, x=x, y=y, spec=ours, class_names=trials.class_names)


def _unseen(trials: Trials, test: Trials) -> tuple[Trials, dict[str, str]]:
    is_seen = Seen().including(trials.x, np.arange(len(trials))).holds(test.x, np.arange(len(test)))
    if is_seen.all():
        raise UsageError("All test trials are training trials too. Leave out test, to use folds.")
    text = f"{is_seen.sum()} of the test trials are training trials too, and were not tested."
    return test.select(np.flatnonzero(~is_seen)), {"trained_on_test": text} if is_seen.any() else {}


def _across(trials: Trials, tested: Trials, config: EvaluationConfig) -> list[Split]:
    """Test each person on a decoder of their own trials, of the others', or of everyone's."""
    people, splits = natural_order(tested.subjects.tolist()), list[Split]()
    is_shared = bool(set(people) & set(trials.subjects))
    is_within = config.per_subject and is_shared
    if not is_within and not (config.name == "cross_subject" and is_shared):
        return [Split(0, 0, np.arange(len(trials)), np.arange(len(tested)))]
    if _is_personal(tested):  # they are scored together, so those whom both have do not train
        train = np.flatnonzero(~np.isin(trials.subjects, people))
        if set(trials.strata[train]) != set(trials.strata):
            raise UsageError(
                "The test trials have the ids of the training people, and each person has one "
                "class. If they are other people, give them other ids."
            )
        return [Split(0, 0, train, np.arange(len(tested)))]
    for person in people:
        train = np.flatnonzero((trials.subjects == person) == is_within)
        if set(trials.strata[train]) == set(trials.strata):
            test = np.flatnonzero(tested.subjects == person)
            splits.append(Split(0, len(splits), train, test, person if is_within else ""))
    return splits
