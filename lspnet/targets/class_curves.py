"""Curves of the test predictions: ROC, precision and recall, and calibration."""

from typing import Any

import numpy as np
from sklearn.metrics import average_precision_score, precision_recall_curve, roc_curve

_N_POINTS = 101
_MAX_BINS = 10


def two_class_curves(y: np.ndarray, probabilities: np.ndarray) -> dict[str, Any]:
    """Pooled over the folds, with the second class as the positive one."""
    if probabilities.shape[1] != 2 or len(set(y)) < 2:
        return {}
    score = probabilities[:, 1]
    # Both have a point for each threshold, and one for none.
    false_alarms, recall, _ = (v[1:] for v in roc_curve(y, score, drop_intermediate=False))
    precision = precision_recall_curve(y, score)[0][-2::-1]
    kept = np.unique(np.linspace(0, len(recall) - 1, _N_POINTS).round().astype(int))
    return {
        "average_precision": float(average_precision_score(y, score)),
        "curves": {
            "sensitivity": recall[kept],
            "false_positive_rate": false_alarms[kept],
            "precision": precision[kept],
        },
    }


def reliability(y: np.ndarray, probabilities: np.ndarray, is_balanced: bool) -> dict[str, Any]:
    """How often the predicted class is right, by its probability.

    A model that weights the classes equally states probabilities for equally common classes, so
    it is judged with the same weights. scikit-learn's calibration curve takes no weights.
    """
    weights = 1 / np.bincount(y)[y] if is_balanced else np.ones(len(y))
    weights /= weights.sum()
    stated, right = probabilities.max(1), probabilities.argmax(1) == y
    bins = np.array_split(stated.argsort(kind="stable"), np.clip(len(y) // 30, 1, _MAX_BINS))
    means = np.array(
        [[np.average(v[b], weights=weights[b]) for v in (stated, right)] for b in bins]
    )
    errors = probabilities - np.eye(probabilities.shape[1])[y]
    return {
        "stated": means[:, 0],
        "observed": means[:, 1],
        "calibration_error": float(abs(np.diff(means)).ravel() @ [weights[b].sum() for b in bins]),
        "brier_score": float(weights @ (errors**2).sum(1)),
    }
