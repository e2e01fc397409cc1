"""Scores from the test predictions of all folds."""

from typing import Any

import numpy as np
from scipy.stats import rankdata

from lspnet.data.names import natural_order
from lspnet.data.trials import Trials

from .splits import EvaluationConfig, Split
from .statistics import t_interval, wilson_interval

SCORES = ("accuracy", "balanced_accuracy", "roc_auc")
MIN_SUBJECTS = 6  # with fewer, Wilcoxon's test cannot reach 0.05


def roc_auc(y: np.ndarray, probabilities: np.ndarray) -> float:
    """Each class against the rest, averaged over the classes present; NaN if there is one."""
    present = np.unique(y)
    if len(present) < 2:
        return np.nan
    areas = []
    for label in present[-1:] if probabilities.shape[1] == 2 else present:
        hit = y == label
        mean_rank = rankdata(probabilities[:, label])[hit].mean()
        areas.append((mean_rank - (hit.sum() + 1) / 2) / (~hit).sum())
    return float(np.mean(areas))


def scores(y: np.ndarray, probabilities: np.ndarray) -> dict[str, float]:
    right = probabilities.argmax(1) == y
    return {
        "accuracy": float(right.mean()),
        "balanced_accuracy": float(np.mean([right[y == label].mean() for label in np.unique(y)])),
        "roc_auc": roc_auc(y, probabilities),
    }


def _auc_over_folds(y: np.ndarray, probabilities: np.ndarray, folds: np.ndarray) -> float:
    """Different models' scores are not comparable, so pool them only where folds are too small."""
    areas = [roc_auc(y[folds == fold], probabilities[folds == fold]) for fold in np.unique(folds)]
    return roc_auc(y, probabilities) if np.isnan(areas).any() else float(np.mean(areas))


def _effective_count(units: np.ndarray) -> float:
    """Kish's sample size: a trial that is tested again counts more, and is no new evidence."""
    times_tested = np.unique(units, return_counts=True)[1]
    return len(units) ** 2 / int((times_tested**2).sum())


def summarise(
    trials: Trials, splits: list[Split], predictions: list[np.ndarray], config: EvaluationConfig
) -> dict[str, Any]:
    """Scores overall, by fold and by subject, with 95 % intervals and the levels of chance."""
    tested = np.concatenate([split.test for split in splits])
    fold_of_row = np.repeat(np.arange(len(splits)), [len(split.test) for split in splits])
    y, probabilities = trials.y[tested], np.concatenate(predictions)
    n_classes = len(trials.class_names)
    confusion = np.zeros((n_classes, n_classes), int)
    np.add.at(confusion, (y, probabilities.argmax(1)), 1)

    def scored(rows: np.ndarray) -> dict[str, float]:
        auc = _auc_over_folds(y[rows], probabilities[rows], fold_of_row[rows])
        return {**scores(y[rows], probabilities[rows]), "roc_auc": auc}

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
    units = tested if trials.groups is None else trials.groups[tested]
    counts = np.array([_effective_count(units[y == label]) for label in np.unique(y)])
    intervals = {}
    for name in SCORES:
        # The mean of the recalls is as uncertain as a share of this many trials.
        n = _effective_count(units)
        n = n if name == "accuracy" else min(n, len(counts) ** 2 / (1 / counts).sum())
        low, high = wilson_interval(overall[name], n)
        values = np.array([row[name] for row in (subjects if by_subject else folds)])
        if len(values) > 1 and np.isfinite(values).all() and (by_subject or config.name != "loo"):
            spread = t_interval(values, 0 if by_subject else test_to_train) - values.mean()
            low, high = min(low, overall[name] + spread[0]), max(high, overall[name] + spread[1])
        intervals[name] = [max(low, 0.0), min(high, 1.0)]
    return {
        **overall,
        "intervals": intervals,
        "chance": {
            "accuracy": int(np.bincount(y).max()) / len(y),
            "balanced_accuracy": 1 / n_classes,
            "roc_auc": 0.5,
        },
        "classes": trials.class_names,
        "confusion_matrix": confusion.tolist(),
        "n_trials": len(trials),
        "folds": folds,
        "subjects": subjects,
        "compare_by": "subjects" if by_subject and len(subjects) >= MIN_SUBJECTS else "folds",
        "test_to_train": test_to_train,
    }
