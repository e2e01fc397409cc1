"""Scores from the test predictions of all folds, and the verdict."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lspnet.data.names import natural_order
from lspnet.data.trials import Trials
from lspnet.grouping import numbered, sums
from lspnet.targets import scoring
from lspnet.targets.base import Target
from lspnet.targets.class_scores import roc_auc as roc_auc
from lspnet.targets.class_scores import scores as scores
from lspnet.targets.class_scores import two_class_scores as two_class_scores
from lspnet.targets.scoring import Tested, headline_of

from .cells import find_cells
from .config import SCORES as SCORES
from .config import EvaluationConfig
from .confounds import confound_scores
from .evidence import LEVEL, rank_test
from .grouped import GroupedTrials
from .independence import assumption_of
from .splits import Split, reciprocity
from .units import has_too_few_units, is_in_doubt, unit_ids, with_units

MIN_SUBJECTS = 6  # with fewer, Wilcoxon's test cannot reach 0.05


def scores_by_person(target: Target, subjects: np.ndarray, tested: Tested) -> dict[str, Any]:
    """Each person predicted once, by the mean of their trials' outputs."""
    names, person = np.unique(subjects, return_inverse=True)
    means, y = sums(tested.outputs, person), target.dependence.value_of_each(person, tested.y)
    means, ids = means / np.bincount(person)[:, None], np.arange(len(y))
    people, scorer = Tested(y, means, ids, None, 0 * ids, tested.reciprocity), target.scoring
    found = scorer.scores(y, means)
    intervals = {name: scorer.interval(name, found[name], people) for name in found}
    return {**found, "intervals": intervals, **scorer.people(names.tolist(), people)}


def clears_chance(metrics: Mapping[str, Any], name: str | None = None) -> bool:
    name = name or headline_of(metrics)
    sign = scoring.SCORES[name].sign
    worst = metrics["intervals"][name][sign < 0]
    return worst is not None and bool(sign * worst > sign * (metrics["chance"][name] or 0))


def is_better_than_chance(metrics: Mapping[str, Any], name: str | None = None) -> bool:
    """Give the verdict: the interval clears chance, and the test within the cells agrees.

    So must a permutation test, if there is one. Metrics of older formats have no test within cells.
    """
    within_cells = metrics.get("evidence", {}).get("p_value", 0)
    is_evidence = within_cells is not None and within_cells <= LEVEL
    agrees = metrics.get("permutation_test", {}).get("p_value", 0) <= 0.05
    sides = (metrics, metrics.get("without_context", metrics))
    is_above = all(clears_chance(side, name) for side in sides)
    return is_above and is_evidence and agrees and metrics.get("can_claim", True)


def tested_rows(
    trials: GroupedTrials,
    splits: list[Split],
    predictions: list[np.ndarray],
    config: EvaluationConfig,
) -> Tested:
    rows = np.concatenate([split.test for split in splits])
    folds = np.repeat(np.arange(len(splits)), [len(split.test) for split in splits])
    subjects = numbered(trials.subjects[rows])
    by_subject = (config.per_subject or config.holds_people_out) and subjects.any()
    sessions = trials.sessions[rows] if config.name == "cross_session" else None
    units, clusters = unit_ids(trials)[rows], subjects if by_subject else sessions
    if trials.is_along and trials.atoms is not None:  # whole recordings were held out
        units, clusters = trials.atoms[rows], units if clusters is None else clusters
    means = [trials.y[split.train if len(split.train) else split.test].mean() for split in splits]
    return Tested(
        trials.y[rows],
        np.concatenate(predictions),
        units,
        clusters,
        folds,
        reciprocity(splits),
        subjects if config.per_subject and by_subject else None,
        are_trials=trials.groups is None,
        training_means=np.array(means)[folds],
    )


def _scored(trials: GroupedTrials, tested: Tested, name: str) -> tuple[float, list[float]]:
    scorer = trials.target.scoring
    score = scorer.overall(name, tested)
    is_unknown = has_too_few_units(trials)
    return score, scorer.widest(name) if is_unknown else scorer.interval(name, score, tested)


def overall_score(
    trials: GroupedTrials,
    splits: list[Split],
    predictions: list[np.ndarray],
    config: EvaluationConfig,
    name: str | None = None,
) -> tuple[float, list[float]]:
    """Return one score and its interval, without the rest of the summary."""
    tested = tested_rows(trials, splits, predictions, config)
    return _scored(trials, tested, name or trials.target.scoring.headline)


def verdict_of(
    trials: GroupedTrials,
    splits: list[Split],
    predictions: list[np.ndarray],
    config: EvaluationConfig,
    bare: list[np.ndarray] | None = None,
) -> dict[str, Any]:
    """Return the overall scores with their 95 % intervals, the evidence and the verdict.

    ``bare`` holds the predictions before their context. The claim rests on those, since context
    makes neighbours alike, and so could gain from the order of the labels alone.
    """
    tested, scorer = tested_rows(trials, splits, predictions, config), trials.target.scoring
    scored = {name: _scored(trials, tested, name) for name in scorer.names}
    alone = {} if bare is None else verdict_of(trials, splits, bare, config)
    evidence = alone.get("evidence") or rank_test(
        find_cells(trials, splits), splits, tested.outputs
    )
    found = {
        "metric": scorer.headline,
        **{name: score for name, (score, _) in scored.items()},
        "intervals": {name: interval for name, (_, interval) in scored.items()},
        "chance": scorer.chance(tested),
        "evidence": evidence,
        "can_claim": not is_in_doubt(trials) and evidence["p_value"] is not None,
    }
    if alone:
        found["without_context"] = {k: alone[k] for k in ("metric", *scored, "intervals", "chance")}
    return {**found, "better_than_chance": is_better_than_chance(found)}


def summarise(
    given: Trials,
    splits: list[Split],
    predictions: list[np.ndarray],
    config: EvaluationConfig,
    bare: list[np.ndarray] | None = None,
) -> dict[str, Any]:
    """Return the verdict, the scores by fold and by subject, and those of the confounds."""
    trials = with_units(given, config)
    target, scorer = trials.target, trials.target.scoring
    verdict = verdict_of(trials, splits, predictions, config, bare)
    tested = tested_rows(trials, splits, predictions, config)
    rows = np.concatenate([split.test for split in splits])

    def scored(own: np.ndarray) -> dict[str, float]:
        return scorer.scores(tested.y[own], tested.outputs[own], tested.folds[own])

    folds = [
        {
            "repeat": split.repeat,
            "fold": split.fold,
            "subject": split.subject,
            "n_train": len(split.train),
            "n_test": len(split.test),
            **scorer.scores(trials.y[split.test], prediction),
        }
        for split, prediction in zip(splits, predictions, strict=True)
    ]
    ids, people = trials.subjects[rows], numbered(trials.subjects)
    subjects: list[dict[str, Any]] = [
        {"subject": name, "n_trials": len(set(rows[ids == name])), **scored(ids == name)}
        for name in natural_order(set(ids.tolist()) - {""})
    ]
    by_subject = config.per_subject or config.holds_people_out
    is_personal = (
        len(subjects) > 1 and "" not in ids and target.dependence.is_uniform(ids, tested.y).all()
    )
    seconds = max(0, trials.spec.tmin) + trials.spec.n_times / trials.spec.sfreq + config.pause
    ratios = [len(split.test) / len(split.train) if len(split.train) else 0 for split in splits]
    return {
        **verdict,
        **scorer.details(tested, verdict[scorer.headline], seconds),
        "n_trials": len(trials),
        "folds": folds,
        "subjects": subjects,
        "compare_by": "subjects" if by_subject and len(subjects) >= MIN_SUBJECTS else "folds",
        "test_to_train": float(np.mean(ratios)),
        "unit": trials.unit,
        "n_units": None if has_too_few_units(trials) else len(set(unit_ids(trials))),
        "confounds": confound_scores(trials, splits, tested),
        "assumption": assumption_of(trials),
        "tested_subjects_were_trained_on": any(
            np.isin(people[split.test], people[split.train]).any() for split in splits
        ),
        **({"by_person": scores_by_person(target, ids, tested)} if is_personal else {}),
    }
