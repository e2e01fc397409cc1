"""Scores from the test predictions of all folds."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import xlogy
from sklearn.metrics import auc, confusion_matrix, roc_curve

from lspnet.data.names import natural_order
from lspnet.data.trials import Trials
from lspnet.grouping import is_pure, numbered
from lspnet.targets.class_intervals import Tested, interval

from .cells import find_cells
from .config import SCORES, EvaluationConfig
from .confounds import confound_scores, design_cautions
from .evidence import LEVEL, rank_test
from .splits import Split, reciprocity
from .units import has_too_few_units, is_in_doubt, unit_ids, with_units

MIN_SUBJECTS = 6  # with fewer, Wilcoxon's test cannot reach 0.05


def roc_auc(y: np.ndarray, probabilities: np.ndarray) -> float:
    """Each class against the rest, averaged over the classes present; NaN if there is one."""
    return _roc_auc(y.astype(int).tobytes(), probabilities.astype(float).tobytes())


@lru_cache(64)  # a fold is scored alone, for its subjects and overall, and each class takes a curve
def _roc_auc(labels: bytes, values: bytes) -> float:
    y = np.frombuffer(labels, int)
    present, probabilities = np.unique(y), np.frombuffer(values).reshape(len(y), -1)
    if len(present) < 2:
        return np.nan
    scored = present[-1:] if probabilities.shape[1] == 2 else present
    return float(np.mean([auc(*roc_curve(y == k, probabilities[:, k])[:2]) for k in scored]))


def scores(y: np.ndarray, probabilities: np.ndarray) -> dict[str, float]:
    return {**_accuracies(y, probabilities), "roc_auc": roc_auc(y, probabilities)}


def _accuracies(y: np.ndarray, probabilities: np.ndarray) -> dict[str, float]:
    confusion = _confusion(y, probabilities)
    accuracy, recalls = confusion.trace() / len(y), _recalls(confusion)
    return {"accuracy": float(accuracy), "balanced_accuracy": float(recalls.mean())}


def _confusion(y: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    return confusion_matrix(y, probabilities.argmax(1), labels=np.arange(probabilities.shape[1]))


def _recalls(confusion: np.ndarray) -> np.ndarray:
    """Return the recall of each class that is present."""
    counts = confusion.sum(1)
    return confusion.diagonal()[counts > 0] / counts[counts > 0]


def _comparable(y: np.ndarray, folds: np.ndarray) -> np.ndarray:
    """Different models' scores are not comparable, so pool them only where folds are too small."""
    return 0 * folds if is_pure(folds, y).any() else folds


def _auc_over_folds(y: np.ndarray, probabilities: np.ndarray, folds: np.ndarray) -> float:
    models = _comparable(y, folds)
    return float(
        np.mean([roc_auc(y[models == m], probabilities[models == m]) for m in set(models)])
    )


def _by_person(subjects: np.ndarray, tested: Tested) -> dict[str, Any]:
    """Each person classified once, by the mean of their trials' probabilities."""
    names, first, person = np.unique(subjects, return_index=True, return_inverse=True)
    sums = np.stack([np.bincount(person, column) for column in tested.probabilities.T], 1)
    means, y = sums / np.bincount(person)[:, None], tested.y[first]
    people = Tested(y, means, np.arange(len(y)), None, 0 * y, tested.reciprocity)
    found = scores(y, means)
    rows = zip(names.tolist(), y.tolist(), means.tolist(), strict=True)
    return {
        **found,
        **two_class_scores(y, means),
        "intervals": {name: interval(name, found[name], people) for name in SCORES},
        "people": [{"subject": s, "label": label, "probabilities": p} for s, label, p in rows],
    }


def two_class_scores(y: np.ndarray, probabilities: np.ndarray) -> dict[str, float]:
    """The second class is the positive one."""
    if probabilities.shape[1] != 2 or len(set(y)) < 2:
        return {}
    specificity, sensitivity = _recalls(_confusion(y, probabilities)).tolist()
    return {"sensitivity": sensitivity, "specificity": specificity}


def information_transfer(accuracy: float, n_classes: int, seconds: float) -> dict[str, float]:
    """Return Wolpaw's rate for equally likely classes. A score below chance transfers nothing."""
    right = max(accuracy, 1 / n_classes)
    nats = np.log(n_classes) + xlogy(right, right) + xlogy(1 - right, (1 - right) / (n_classes - 1))
    bits = max(0.0, float(nats / np.log(2)))
    return {"bits": bits, "seconds_per_selection": seconds, "bits_per_minute": 60 * bits / seconds}


def clears_chance(metrics: Mapping[str, Any], name: str = "balanced_accuracy") -> bool:
    return bool((metrics["intervals"][name][0] or 0) > metrics["chance"][name])


def is_better_than_chance(metrics: Mapping[str, Any], name: str = "balanced_accuracy") -> bool:
    """Give the verdict: the interval clears chance, and the test within the cells agrees.

    So must a permutation test, if there is one. Metrics of older formats have no test within cells.
    """
    within_cells = metrics.get("evidence", {}).get("p_value", 0)
    is_evidence = within_cells is not None and within_cells <= LEVEL
    agrees = metrics.get("permutation_test", {}).get("p_value", 0) <= 0.05
    return (
        clears_chance(metrics, name) and is_evidence and agrees and metrics.get("can_claim", True)
    )


def _tested(
    trials: Trials, splits: list[Split], predictions: list[np.ndarray], config: EvaluationConfig
) -> Tested:
    rows = np.concatenate([split.test for split in splits])
    folds = np.repeat(np.arange(len(splits)), [len(split.test) for split in splits])
    subjects = numbered(trials.subjects[rows])
    by_subject = (config.per_subject or config.name == "cross_subject") and subjects.any()
    sessions = trials.sessions[rows] if config.name == "cross_session" else None
    return Tested(
        trials.y[rows],
        np.concatenate(predictions),
        unit_ids(trials)[rows],
        subjects if by_subject else sessions,
        _comparable(trials.y[rows], folds),
        reciprocity(splits),
        subjects if config.per_subject and by_subject else None,
        are_trials=trials.groups is None,
    )


def _score(name: str, tested: Tested) -> float:
    if name != "roc_auc":
        weights = tested.weights(name)
        return float(np.average(tested.probabilities.argmax(1) == tested.y, weights=weights))
    parts = 0 * tested.y if tested.parts is None else tested.parts
    columns = (tested.y, tested.probabilities, tested.models)
    areas = [_auc_over_folds(*(own[parts == part] for own in columns)) for part in set(parts)]
    return float(np.nanmean(areas)) if np.isfinite(areas).any() else np.nan


def overall_score(
    trials: Trials,
    splits: list[Split],
    predictions: list[np.ndarray],
    config: EvaluationConfig,
    name: str = "balanced_accuracy",
) -> tuple[float, list[float]]:
    """Return one score and its interval, without the rest of the summary."""
    tested = _tested(trials, splits, predictions, config)
    score = _score(name, tested)
    return score, [0.0, 1.0] if has_too_few_units(trials) else interval(name, score, tested)


def judge(
    trials: Trials, splits: list[Split], predictions: list[np.ndarray], config: EvaluationConfig
) -> dict[str, Any]:
    """Return the overall scores with their 95 % intervals, the evidence and the verdict."""
    tested = _tested(trials, splits, predictions, config)
    overall = {name: _score(name, tested) for name in SCORES}
    intervals = {
        name: [0.0, 1.0] if has_too_few_units(trials) else interval(name, overall[name], tested)
        for name in SCORES
    }
    evidence = rank_test(find_cells(trials, splits), splits, tested.probabilities)
    found = {
        **overall,
        "intervals": intervals,
        "chance": {
            "accuracy": int(np.bincount(tested.y).max()) / len(tested.y),
            "balanced_accuracy": 1 / len(trials.class_names),
            "roc_auc": 0.5,
        },
        "evidence": evidence,
        "can_claim": not is_in_doubt(trials) and evidence["p_value"] is not None,
    }
    return {**found, "better_than_chance": is_better_than_chance(found)}


def summarise(
    trials: Trials, splits: list[Split], predictions: list[np.ndarray], config: EvaluationConfig
) -> dict[str, Any]:
    """Return the verdict, the scores by fold and by subject, and those of the confounds."""
    trials = with_units(trials, config)
    verdict, tested = (
        judge(trials, splits, predictions, config),
        _tested(trials, splits, predictions, config),
    )
    rows, y, probabilities = (
        np.concatenate([s.test for s in splits]),
        tested.y,
        tested.probabilities,
    )
    fold_of_row = np.repeat(np.arange(len(splits)), [len(split.test) for split in splits])

    def scored(own: np.ndarray) -> dict[str, float]:
        area = _auc_over_folds(y[own], probabilities[own], fold_of_row[own])
        return {**_accuracies(y[own], probabilities[own]), "roc_auc": area}

    folds = [
        {
            "repeat": split.repeat,
            "fold": split.fold,
            "subject": split.subject,
            "n_train": len(split.train),
            "n_test": len(split.test),
            **scores(trials.y[split.test], prediction),
        }
        for split, prediction in zip(splits, predictions, strict=True)
    ]
    ids, people = trials.subjects[rows], numbered(trials.subjects)
    subjects: list[dict[str, Any]] = [
        {"subject": name, "n_trials": len(set(rows[ids == name])), **scored(ids == name)}
        for name in natural_order(set(ids.tolist()) - {""})
    ]
    by_subject = config.per_subject or config.name == "cross_subject"
    is_personal = len(subjects) > 1 and "" not in ids and is_pure(ids, y).all()
    seconds = max(0, trials.spec.tmin) + trials.spec.n_times / trials.spec.sfreq + config.pause
    confounds = confound_scores(trials, splits, tested.weights())
    return {
        **verdict,
        **two_class_scores(y, probabilities),
        "classes": trials.class_names,
        "confusion_matrix": _confusion(y, probabilities).tolist(),
        "n_trials": len(trials),
        "folds": folds,
        "subjects": subjects,
        "compare_by": "subjects" if by_subject and len(subjects) >= MIN_SUBJECTS else "folds",
        "test_to_train": float(np.mean([len(split.test) / len(split.train) for split in splits])),
        "unit": trials.unit,
        "n_units": None if has_too_few_units(trials) else len(set(unit_ids(trials))),
        "confounds": confounds,
        "information_transfer": information_transfer(
            verdict["balanced_accuracy"], len(trials.class_names), seconds
        ),
        "cautions": trials.unit_cautions
        + design_cautions(verdict, confounds, trials, splits, tested.weights()),
        "tested_subjects_were_trained_on": any(
            np.isin(people[split.test], people[split.train]).any() for split in splits
        ),
        **({"by_person": _by_person(ids, tested)} if is_personal else {}),
    }
