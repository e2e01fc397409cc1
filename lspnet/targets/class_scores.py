"""Scores of class probabilities."""

from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import xlogy
from sklearn.metrics import auc, cohen_kappa_score, confusion_matrix, roc_curve

from .class_curves import reliability, two_class_curves
from .class_intervals import comparable, interval, row_weights
from .scoring import Scoring, Tested, mean_of_known

if TYPE_CHECKING:
    from torch import Tensor

_STANDARD_ERRORS = 2.5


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


def _auc_over_folds(y: np.ndarray, probabilities: np.ndarray, folds: np.ndarray) -> float:
    models = comparable(y, folds)
    return float(
        np.mean([roc_auc(y[models == m], probabilities[models == m]) for m in set(models)])
    )


def two_class_scores(y: np.ndarray, probabilities: np.ndarray) -> dict[str, float]:
    """The second class is the positive one."""
    if probabilities.shape[1] != 2 or len(set(y)) < 2:
        return {}
    specificity, sensitivity = _recalls(_confusion(y, probabilities)).tolist()
    return {"sensitivity": sensitivity, "specificity": specificity}


def kappa(true: np.ndarray, predicted: np.ndarray) -> float:
    """Return Cohen's kappa, or NaN if both sides name one and the same class throughout."""
    is_defined = len(np.unique(np.r_[true, predicted])) > 1
    return float(cohen_kappa_score(true, predicted)) if is_defined else np.nan


def information_transfer(accuracy: float, n_classes: int, seconds: float) -> dict[str, float]:
    """Return Wolpaw's rate for equally likely classes. A score below chance transfers nothing."""
    right = max(accuracy, 1 / n_classes)
    nats = np.log(n_classes) + xlogy(right, right) + xlogy(1 - right, (1 - right) / (n_classes - 1))
    bits = max(0.0, float(nats / np.log(2)))
    return {"bits": bits, "seconds_per_selection": seconds, "bits_per_minute": 60 * bits / seconds}


class ClassScoring(Scoring):
    headline, names = "balanced_accuracy", ("accuracy", "balanced_accuracy", "roc_auc")
    of_a_subject, association = "balanced_accuracy", ("roc_auc", 0.5, 0.6)

    def __init__(self, class_names: list[str]) -> None:
        self.class_names, self.nominal_chance = class_names, 1 / max(1, len(class_names))

    def scores(
        self, y: np.ndarray, outputs: np.ndarray, folds: np.ndarray | None = None
    ) -> dict[str, float]:
        area = roc_auc(y, outputs) if folds is None else _auc_over_folds(y, outputs, folds)
        return {**_accuracies(y, outputs), "roc_auc": area}

    def overall(self, name: str, tested: Tested) -> float:
        if name != "roc_auc":
            right = tested.outputs.argmax(1) == tested.y
            return float(np.average(right, weights=row_weights(tested, name)))
        parts, models = tested.part_ids, comparable(tested.y, tested.folds)
        columns = (tested.y, tested.outputs, models)
        areas = [_auc_over_folds(*(own[parts == part] for own in columns)) for part in set(parts)]
        return mean_of_known(areas)

    def interval(self, name: str, score: float, tested: Tested) -> list[float]:
        return interval(name, score, tested)

    def widest(self, name: str) -> list[float]:
        return [0.0, 1.0]

    def chance(self, tested: Tested) -> dict[str, float]:
        return {
            "accuracy": int(np.bincount(tested.y).max()) / len(tested.y),
            "balanced_accuracy": 1 / max(2, len(set(tested.y))),
            "roc_auc": 0.5,
        }

    def details(self, tested: Tested, score: float, seconds: float) -> dict[str, Any]:
        return {
            **two_class_scores(tested.y, tested.outputs),
            "kappa": kappa(tested.y, tested.outputs.argmax(1)),
            "classes": self.class_names,
            "confusion_matrix": _confusion(tested.y, tested.outputs).tolist(),
            "information_transfer": information_transfer(score, len(self.class_names), seconds),
        }

    def curves(self, y: np.ndarray, outputs: np.ndarray, is_balanced: bool) -> dict[str, Any]:
        return {**two_class_curves(y, outputs), "reliability": reliability(y, outputs, is_balanced)}

    def people(self, names: list[str], people: Tested) -> dict[str, Any]:
        rows = zip(names, people.y.tolist(), people.outputs.tolist(), strict=True)
        return {
            **two_class_scores(people.y, people.outputs),
            "people": [{"subject": s, "label": label, "probabilities": p} for s, label, p in rows],
        }

    def guesses(self, ids: np.ndarray, y: np.ndarray, asked: np.ndarray) -> np.ndarray:
        """Share one vote among the classes that have most of their trials at this id."""
        counts = np.zeros((max(ids.max(), asked.max()) + 1, len(self.class_names)))
        np.add.at(counts, (ids, y), 1)
        shares = counts[asked] / counts.sum(0).clip(1)
        is_best = shares >= shares.max(1, keepdims=True) - 1e-12
        return is_best / is_best.sum(1, keepdims=True)

    def score_guesses(self, tested: Tested) -> float:
        return float(row_weights(tested) @ tested.outputs[np.arange(len(tested.y)), tested.y])

    def lucky_guess(self, tested: Tested) -> float:
        chance, sizes = 1 / len(self.class_names), np.bincount(tested.units, row_weights(tested))
        error = np.sqrt(chance * (1 - chance) * (sizes**2).sum())
        return min(chance + _STANDARD_ERRORS * error, 0.99)

    def ordering(self, outputs: np.ndarray) -> np.ndarray:
        others = outputs @ (1 - np.eye(outputs.shape[1]))  # 1 - p would round to zero
        return outputs / others.clip(1e-300)

    def as_terms(self, outputs: np.ndarray) -> np.ndarray:
        logs = np.log(outputs.clip(1e-4))
        return (logs - logs.mean(1, keepdims=True))[:, int(outputs.shape[1] == 2) :]

    def ranked_by(self, logits: "Tensor") -> "Tensor":
        return logits[1:] - logits[:1] if len(logits) == 2 else logits.double().log_softmax(0)

    def associations(self, values: "Tensor", ranks: "Tensor", y: np.ndarray) -> "Tensor":
        members = np.eye(len(self.class_names))[y].T[-len(ranks) :]
        sizes = members.sum(1, keepdims=True)
        weights = ranks.new_tensor(members * len(y) / (sizes * (len(y) - sizes)))
        return 0.5 + (ranks * weights.unsqueeze(1)).sum(2).mean(0)

    def association_error(self, scores: np.ndarray, y: np.ndarray) -> np.ndarray:
        sizes = np.bincount(y)
        pairs = (sizes * (len(y) - sizes)).mean() * (len(sizes) - 1)
        return np.sqrt((scores * (1 - scores)).clip(1 / len(y)) * (len(y) + 1) / (3 * pairs))

    def fall(
        self, before: np.ndarray, after: np.ndarray, y: np.ndarray, swap: tuple[Any, Any]
    ) -> np.ndarray:
        def log_odds(probabilities: np.ndarray) -> np.ndarray:
            logs, rows = np.log(probabilities.astype(float).clip(1e-12)), np.arange(len(before))
            return logs[rows, y[swap[0]]] - logs[rows, y[swap[1]]]

        return log_odds(before) - log_odds(after)
