"""A number as the target. Its encoding is the z-score among the training trials."""

from typing import TYPE_CHECKING, Any

import numpy as np

from lspnet.errors import UsageError
from lspnet.grouping import centred, is_pure, numbered, ranks_within, shuffled_within

from .base import NeedsClasses, Target, Words
from .scoring import Scoring

if TYPE_CHECKING:
    from torch import Tensor

_LEAST_GAIN = 0.01  # so that a model of noise still ranks its trials
_MARGIN = 0.1  # standard deviations, within which the support-vector loss is zero
_UNIFORM_SHARE = 0.8  # of the variance, between the groups
_LEAST_BLOCKS, _BLOCK_MEMORIES = 5, 5  # in a recording; and a block's length, in memory lengths
_THIRDS = ["low", "middle", "high"]


class Number(Target):
    """``y`` is float64 in the user's units, and NaN where it is unknown."""

    words = Words(
        noun="target",
        levels="levels",
        level_means="Mean",
        predicts="predicts the target",
        outputs="values",
        loss="Squared error (of the variance)",
        fall="R²",
    )
    n_outputs = n_contrasts = 1
    can_calibrate = is_often_sorted = False

    def __init__(self, name: str, centre: float = 0.0, scale: float = 1.0) -> None:
        self.name, self.centre, self.scale, self.class_names = name, centre, scale, []

    @property
    def scoring(self) -> Scoring:
        from .number_scores import NumberScoring  # SciPy's statistics are slow to import

        return NumberScoring(self.name)

    def stored(self) -> dict[str, Any]:
        return {"number": {"name": self.name, "centre": self.centre, "scale": self.scale}}

    def learn(self, y: np.ndarray) -> None:
        self.centre, self.scale = float(y.mean()), float(y.std()) or 1.0

    def encode(self, y: np.ndarray) -> np.ndarray:
        return (y - self.centre) / self.scale

    def columns(self, y: "Tensor") -> "Tensor":
        return y.double().unsqueeze(1)

    def design(self, y: np.ndarray) -> np.ndarray:
        return y[:, None]

    def from_columns(self, columns: "Tensor") -> np.ndarray:
        return columns[:, 0].cpu().numpy()

    def memberships(self, y: "Tensor") -> "Tensor":
        values = self.columns(y) - y.mean()
        leaning = values / values.abs().max().clamp(min=1e-12)
        return 1 + leaning * leaning.new_tensor([-1, 1])

    def require_classes(self, what: str, alternative: str) -> None:
        raise NeedsClasses(f"{what} needs classes, and {self.name} is a number. {alternative}")

    def losses(self, logits: "Tensor", y: "Tensor") -> "Tensor":
        return (logits.squeeze(-1) - y.to(logits.dtype)).square()

    def solver(self, has_margin: bool, rough: bool) -> Any:
        from sklearn.linear_model import Ridge
        from sklearn.svm import LinearSVR

        if not has_margin:
            return Ridge()
        loss, tolerance = "squared_epsilon_insensitive", 1e-3 if rough else 1e-6
        return LinearSVR(epsilon=_MARGIN, loss=loss, dual=False, tol=tolerance)

    def solver_losses(
        self, solver: Any, has_margin: bool, x: np.ndarray, y: np.ndarray
    ) -> np.ndarray:
        return (solver.predict(x) - y) ** 2

    def best_gain(self, logits: "Tensor", columns: "Tensor", weights: "Tensor") -> float:
        slope = (logits * columns).sum() / logits.square().sum().clamp(min=1e-12)
        return max(float(slope), _LEAST_GAIN)

    def headline_scores(self, logits: "Tensor", columns: "Tensor", weights: "Tensor") -> "Tensor":
        lengths = logits.norm(dim=(1, 2)) * columns.norm()
        return ((logits * columns).sum((1, 2)) / lengths.clamp(min=1e-12)).clamp(min=0).square()

    def pooled(self, logits: "Tensor", centre: bool = False) -> "Tensor":
        return logits.mean(0)

    def output(self, logits: "Tensor") -> "Tensor":
        return logits.double() * self.scale + self.centre  # a large offset would cost digits

    def predicted(self, outputs: np.ndarray) -> np.ndarray:
        return outputs[:, 0]

    def output_columns(self, outputs: np.ndarray) -> dict[str, np.ndarray]:
        return {}

    def shown(self, y: np.ndarray) -> np.ndarray:
        return y

    def describe_outputs(self) -> str:
        return f"the value of {self.name}"

    def check_estimator(self, given: Any) -> None:
        from sklearn.base import is_classifier

        if is_classifier(given):
            self.require_classes(type(given).__name__, "Give a regressor.")

    def for_estimator(self, y: np.ndarray) -> np.ndarray:
        """Give the user's units, which their loss and their later use of the model may need."""
        return y * self.scale + self.centre

    def estimator_logits(self, fitted: Any, x: np.ndarray) -> np.ndarray:
        return (np.c_[np.asarray(fitted.predict(x), float)] - self.centre) / self.scale

    def summary(self, y: np.ndarray) -> dict[str, Any]:
        known = y[np.isfinite(y)]
        found: dict[str, Any] = {"mean": np.mean, "sd": np.std, "min": np.min, "max": np.max}
        values = {key: float(f(known)) if len(known) else np.nan for key, f in found.items()}
        return {"class_counts": {}, "target": {"name": self.name, **values}}

    def is_known(self, y: np.ndarray) -> np.ndarray:
        return np.isfinite(y)

    def identity(self, y: np.ndarray) -> bytes:
        return y.astype("<f8").tobytes()

    def narrowed(self, y: np.ndarray) -> tuple[np.ndarray, list[str]]:
        return y, []

    def check(self, y: np.ndarray) -> None:
        if not np.ptp(y):
            raise UsageError(
                f"{self.name} is {y[0]:g} in every trial, so there is nothing to predict. "
                "Check data.target, or add recordings."
            )

    def check_training(self, y: np.ndarray, fold: str) -> None:
        if not len(y) or not np.ptp(y):
            raise UsageError(
                f"{fold} would train on no more than one value of {self.name}. Add subjects or "
                "recordings, or choose another evaluation."
            )

    def strata(self, y: np.ndarray) -> np.ndarray:
        return np.zeros(len(y), int)

    def stratum_name(self, stratum: int) -> str:
        return f"The target {self.name}"

    def levels(self, y: np.ndarray) -> tuple[np.ndarray, list[str]]:
        thirds = (3 * ranks_within(y, self.strata(y))).astype(int)
        present, levels = np.unique(thirds, return_inverse=True)
        return levels, [f"{_THIRDS[third]} {self.name}" for third in present]

    def is_uniform(self, ids: np.ndarray, y: np.ndarray) -> np.ndarray:
        """An age that rises a little between sessions still belongs to the person."""
        ids = numbered(ids)
        n_free, within = len(y) - ids.max() - 1, (centred(y[:, None], ids) ** 2).sum()
        is_shared = n_free > len(y) / 4 and within <= (1 - _UNIFORM_SHARE) * n_free * y.var()
        return is_pure(ids, y) | is_shared

    def value_of_each(self, ids: np.ndarray, y: np.ndarray) -> np.ndarray:
        firsts = y[np.unique(ids, return_index=True)[1]]  # so that equal values stay equal
        return firsts + np.bincount(ids, y - firsts[ids]) / np.bincount(ids)

    def changes_slowly(self, y: np.ndarray, owners: np.ndarray, n_changes: int) -> bool:
        return self.memory(y, owners) > 1

    def memory(self, y: np.ndarray, owners: np.ndarray) -> float:
        """How many neighbours in a recording tell as much as one, judged by adjacent ranks."""
        ranks = ranks_within(y, owners) - 0.5
        are_pairs = owners[1:] == owners[:-1]
        likeness = (ranks[1:] * ranks[:-1])[are_pairs].sum() / max(ranks @ ranks, 1e-12)
        if likeness < max(0.1, 2.5 / np.sqrt(max(1, are_pairs.sum()))):
            return 1.0
        return float((1 + likeness) / max(1 - likeness, 1e-6))

    def blocks(self, y: np.ndarray, owners: np.ndarray, runs: np.ndarray) -> np.ndarray:
        """Cut each recording into equal stretches, far longer than the target's memory."""
        sizes = np.bincount(owners)
        counts = (sizes // (_BLOCK_MEMORIES * self.memory(y, owners))).clip(_LEAST_BLOCKS)
        places = np.searchsorted(runs, runs) - np.searchsorted(owners, owners)
        return numbered(owners, places * counts[owners] // sizes[owners])

    def contrasts(self, y: np.ndarray, cells: np.ndarray) -> np.ndarray:
        return ranks_within(y, cells)[:, None]

    def exchange(self, cells: np.ndarray, order: np.ndarray, rng: Any) -> np.ndarray:
        """Rotate the cells that lie along a recording, which keeps a slow target slow."""
        permutation, rows = shuffled_within(cells, rng), np.lexsort((order, cells))
        sizes, own = np.bincount(cells), cells[rows]
        firsts = np.searchsorted(own, own)
        places = (np.arange(len(rows)) - firsts + rng.integers(sizes.clip(1))[own]) % sizes[own]
        is_along = np.isfinite(order[rows])
        permutation[rows[is_along]] = rows[firsts + places][is_along]
        return permutation
