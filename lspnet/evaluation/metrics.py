"""Scores from the test predictions of all folds."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.metrics import auc, confusion_matrix, roc_curve

from lspnet.data.names import natural_order
from lspnet.data.trials import Trials

from .config import EvaluationConfig
from .intervals import Tested, interval
from .splits import Split
from .units import has_too_few_units, is_pure, numbered, unit_ids, with_units

SCORES = ("accuracy", "balanced_accuracy", "roc_auc")
MIN_SUBJECTS = 6  # with fewer, Wilcoxon's test cannot reach 0.05


def roc_auc(y: np.ndarray, probabilities: np.ndarray) -> float:
    """Each class against the rest, averaged over the classes present; NaN if there is one."""
    present = np.unique(y)
    if len(present) < 2:
        return np.nan
    labels = present[-1:] if probabilities.shape[1] == 2 else present
    return float(np.mean([auc(*roc_curve(y == k, probabilities[:, k])[:2]) for k in labels]))


def scores(y: np.ndarray, probabilities: np.ndarray) -> dict[str, float]:
    confusion = _confusion(y, probabilities)
    return {
        "accuracy": float(confusion.trace() / len(y)),
        "balanced_accuracy": float(_recalls(confusion).mean()),
        "roc_auc": roc_auc(y, probabilities),
    }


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
    people = Tested(y, means, np.arange(len(y)), None, 0 * y, tested.share_tested)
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


def is_better_than_chance(metrics: Mapping[str, Any], name: str = "balanced_accuracy") -> bool:
    """The one verdict. The interval must clear chance, and a permutation test must agree."""
    p_value = metrics.get("permutation_test", {}).get("p_value", 0)
    clears = (metrics["intervals"][name][0] or 0) > metrics["chance"][name]
    return bool(clears and p_value <= 0.05 and metrics.get("can_claim", True))


def summarise(
    trials: Trials, splits: list[Split], predictions: list[np.ndarray], config: EvaluationConfig
) -> dict[str, Any]:
    """Scores overall, by fold and by subject, with 95 % intervals and the levels of chance."""
    trials = with_units(trials, config)
    tested = np.concatenate([split.test for split in splits])
    fold_of_row = np.repeat(np.arange(len(splits)), [len(split.test) for split in splits])
    y, probabilities = trials.y[tested], np.concatenate(predictions)
    n_classes = len(trials.class_names)

    def scored(rows: np.ndarray) -> dict[str, float]:
        area = _auc_over_folds(y[rows], probabilities[rows], fold_of_row[rows])
        return {**scores(y[rows], probabilities[rows]), "roc_auc": area}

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
    ids = trials.subjects[tested]
    subjects: list[dict[str, Any]] = [
        {"subject": name, "n_trials": len(set(tested[ids == name])), **scored(ids == name)}
        for name in natural_order(set(ids.tolist()) - {""})
    ]
    overall = scored(np.ones(len(y), bool))
    if config.per_subject and subjects:
        overall = {name: float(np.mean([row[name] for row in subjects])) for name in SCORES}

    by_subject = (config.per_subject or config.name == "cross_subject") and len(subjects) > 1
    test_to_train = float(np.mean([len(split.test) / len(split.train) for split in splits]))
    clusters = trials.sessions[tested] if config.name == "cross_session" else None
    trained = np.zeros(len(trials), bool)
    for split in splits:
        trained[split.train] = True
    rows = Tested(
        y,
        probabilities,
        unit_ids(trials)[tested],
        ids if by_subject else clusters,
        _comparable(y, fold_of_row),
        float(np.isin(np.flatnonzero(trained), tested).mean()),
        clusters_train_apart=config.per_subject and by_subject,
    )
    intervals = {name: interval(name, overall[name], rows) for name in SCORES}
    if has_too_few_units(trials):
        intervals = {name: [0.0, 1.0] for name in SCORES}
    is_personal = len(subjects) > 1 and "" not in ids and is_pure(ids, y).all()
    people = numbered(trials.subjects)
    summary = {
        **overall,
        **two_class_scores(y, probabilities),
        "intervals": intervals,
        "chance": {
            "accuracy": int(np.bincount(y).max()) / len(y),
            "balanced_accuracy": 1 / n_classes,
            "roc_auc": 0.5,
        },
        "classes": trials.class_names,
        "confusion_matrix": _confusion(y, probabilities).tolist(),
        "n_trials": len(trials),
        "folds": folds,
        "subjects": subjects,
        "compare_by": "subjects" if by_subject and len(subjects) >= MIN_SUBJECTS else "folds",
        "test_to_train": test_to_train,
        "unit": trials.unit,
        "n_units": None if has_too_few_units(trials) else len(set(unit_ids(trials))),
        "can_claim": not has_too_few_units(trials),
        "cautions": list(trials.unit_cautions),
        "tested_subjects_were_trained_on": any(
            np.isin(people[split.test], people[split.train]).any() for split in splits
        ),
        **({"by_person": _by_person(ids, rows)} if is_personal else {}),
    }
    return {**summary, "better_than_chance": is_better_than_chance(summary)}
