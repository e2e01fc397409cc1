"""Scores of predicted numbers, with 95 % intervals from a jackknife over the groups."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import stats

from lspnet.grouping import numbered, sums

from .scoring import Scoring, Tested, mean_of_known

if TYPE_CHECKING:
    from torch import Tensor

_MAX_POINTS = 3000  # of the report's figures
_STANDARD_ERRORS = 2.5
_LEAST_FREEDOM = 4  # a few subjects borrow that of the groups within them
# The scale on which a score's error is nearly normal, and the way back.
_SCALES: dict[str, tuple[Callable[..., Any], Callable[..., Any]]] = {
    "r2": (lambda r2: -np.log(np.maximum(1 - r2, 1e-300)), lambda z: 1 - np.exp(-z)),
    "mae": (lambda mae: np.log(np.maximum(mae, 1e-300)), np.exp),
    "r": (lambda r: np.arctanh(np.clip(r, -1 + 1e-15, 1 - 1e-15)), np.tanh),
}


def _moments(y: np.ndarray, outputs: np.ndarray) -> np.ndarray:
    """Return, for each row, the terms whose sums give every score."""
    a, b, error = y - y.mean(), outputs[:, 0] - outputs.mean(), outputs[:, 0] - y
    return np.stack([np.ones(len(y)), a, b, a * a, b * b, a * b, error**2, abs(error)], 1)


def _from_sums(name: str, totals: np.ndarray) -> np.ndarray:
    """R² and r are NaN where the target does not vary. A constant prediction has no correlation."""
    with np.errstate(all="ignore"):
        _, a, b, aa, bb, ab, squared, absolute = (totals / totals[..., :1]).T
        of_y = np.where(aa - a * a > 1e-12 * (aa + squared), aa - a * a, np.nan)
        of_outputs = np.where(bb - b * b > 1e-12 * bb + 1e-24 * aa, bb - b * b, np.inf)
        r = ((ab - a * b) / np.sqrt(of_y * of_outputs)).clip(-1, 1)
        return {"r2": 1 - squared / of_y, "mae": absolute, "r": r}[name]


def _jackknife(name: str, tested: Tested, ids: np.ndarray) -> tuple[float, float]:
    """Return the variance of the score on its scale, and the degrees of freedom of that."""
    parts, moments = tested.part_ids, _moments(tested.y, tested.outputs)
    ids, totals = numbered(parts, ids), sums(moments, parts)
    own, scores = parts[np.unique(ids, return_index=True)[1]], _from_sums(name, totals)
    without = _from_sums(name, totals[own] - sums(moments, ids))
    n_parts = np.isfinite(scores).sum() - np.isfinite(scores[own]) + np.isfinite(without)
    left = np.nansum(scores) - np.nan_to_num(scores[own]) + np.nan_to_num(without)
    values = _SCALES[name][0]((left / n_parts.clip(1))[n_parts > 0])
    if len(values) < 2:
        return np.inf, 1.0
    sizes = np.bincount(ids).astype(float)  # in Satterthwaite's rule, the large groups decide
    return (len(values) - 1) * values.var(), max(1, (sizes @ sizes) ** 2 / (sizes**4).sum() - 1)


class NumberScoring(Scoring):
    headline, names, of_a_subject = "r2", ("r2", "mae", "r"), "mae"
    nominal_chance, association = 0.0, ("r", 0.0, 0.2)

    def __init__(self, name: str) -> None:
        self.name = name

    def scores(
        self, y: np.ndarray, outputs: np.ndarray, folds: np.ndarray | None = None
    ) -> dict[str, float]:
        totals = _moments(y, outputs).sum(0)
        return {name: float(_from_sums(name, totals)) for name in self.names}

    def overall(self, name: str, tested: Tested) -> float:
        return mean_of_known(
            _from_sums(name, sums(_moments(tested.y, tested.outputs), tested.part_ids))
        )

    def interval(self, name: str, score: float, tested: Tested) -> list[float]:
        if not np.isfinite(score):
            return [np.nan, np.nan]
        variance, freedom = _jackknife(name, tested, tested.units)
        if tested.clusters is not None and len(set(tested.clusters)) > 1:
            between, n_free = _jackknife(name, tested, tested.clusters)
            variance, freedom = max(variance, between), min(freedom, max(n_free, _LEAST_FREEDOM))
        # Trials that train each other's model double the variance of what the model does not know.
        unexplained = 1 - np.clip(np.nan_to_num(self.overall("r2", tested)), 0, 1)
        variance *= 1 + tested.reciprocity * unexplained
        margin, (there, back) = stats.t.ppf(0.975, freedom) * np.sqrt(variance), _SCALES[name]
        with np.errstate(over="ignore"):
            return [float(back(there(score) + side * margin)) for side in (-1, 1)]

    def widest(self, name: str) -> list[float]:
        return {"r2": [-np.inf, 1.0], "mae": [0.0, np.inf], "r": [-1.0, 1.0]}[name]

    def chance(self, tested: Tested) -> dict[str, float]:
        """Return the scores of each fold's training mean."""
        assert tested.training_means is not None
        means = replace(tested, outputs=tested.training_means[:, None])
        return {name: self.overall(name, means) for name in self.names}

    def details(self, tested: Tested, score: float, seconds: float) -> dict[str, Any]:
        rows = np.unique(np.linspace(0, len(tested.y) - 1, _MAX_POINTS).round().astype(int))
        points = {"true": tested.y[rows], "predicted": tested.outputs[rows, 0]}
        return {"target": self.name, "scatter": points}

    def curves(self, y: np.ndarray, outputs: np.ndarray, is_balanced: bool) -> dict[str, Any]:
        return {}

    def people(self, names: list[str], people: Tested) -> dict[str, Any]:
        rows = zip(names, people.y.tolist(), people.outputs[:, 0].tolist(), strict=True)
        return {"people": [{"subject": s, "label": y, "predicted": p} for s, y, p in rows]}

    def guesses(self, ids: np.ndarray, y: np.ndarray, asked: np.ndarray) -> np.ndarray:
        """Return the mean at each id, drawn by one trial towards that of all."""
        n_ids = max(ids.max(), asked.max()) + 1
        means = np.bincount(ids, y - y.mean(), n_ids) / (np.bincount(ids, minlength=n_ids) + 1)
        return y.mean() + means[asked, None]

    def score_guesses(self, tested: Tested) -> float:
        return self.overall("r2", tested)

    def lucky_guess(self, tested: Tested) -> float:
        return float(np.clip(_STANDARD_ERRORS**2 / len(set(tested.units)), 0.02, 0.5))

    def ordering(self, outputs: np.ndarray) -> np.ndarray:
        return outputs

    def ranked_by(self, logits: "Tensor") -> "Tensor":
        return logits

    def associations(self, values: "Tensor", ranks: "Tensor", y: np.ndarray) -> "Tensor":
        centred, truth = values[0] - values[0].mean(1, keepdim=True), y - y.mean()
        products = (centred * centred.new_tensor(truth / np.linalg.norm(truth))).sum(1)
        return (products / centred.norm(dim=1)).nan_to_num(0, 0, 0).to(ranks.dtype)

    def association_error(self, scores: np.ndarray, y: np.ndarray) -> np.ndarray:
        return (1 - scores**2) / np.sqrt(len(y) - 1)

    def fall(
        self, before: np.ndarray, after: np.ndarray, y: np.ndarray, swap: tuple[Any, Any]
    ) -> np.ndarray:
        true = y[swap[0]]
        return ((after[:, 0] - true) ** 2 - (before[:, 0] - true) ** 2) / y.var()
