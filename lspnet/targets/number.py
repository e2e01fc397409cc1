"""A number as the target. Its encoding is the z-score among the training trials."""

from typing import TYPE_CHECKING, Any

import numpy as np

from lspnet.errors import UsageError
from lspnet.grouping import ranks_within

from .base import NeedsClasses, Target, Words
from .dependence import Dependence, NumberDependence
from .scoring import Scoring
from .solving import NumberSolving, Solving

if TYPE_CHECKING:
    from torch import Tensor

_LEAST_GAIN = 0.01  # so that a model of noise still ranks its trials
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
    can_calibrate = False

    def __init__(self, name: str, centre: float = 0.0, scale: float = 1.0) -> None:
        self.name, self.centre, self.scale, self.class_names = name, centre, scale, []

    @property
    def scoring(self) -> Scoring:
        from .number_scores import NumberScoring  # SciPy's statistics are slow to import

        return NumberScoring(self.name)

    @property
    def dependence(self) -> Dependence:
        return NumberDependence()

    @property
    def solving(self) -> Solving:
        return NumberSolving(self.name, self.centre, self.scale)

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

    def memberships(self, y: "Tensor") -> "Tensor":
        values = self.columns(y) - y.mean()
        leaning = values / values.abs().max().clamp(min=1e-12)
        return 1 + leaning * leaning.new_tensor([-1, 1])

    def require_classes(self, what: str, alternative: str) -> None:
        raise NeedsClasses(f"{what} needs classes, and {self.name} is a number. {alternative}")

    def losses(self, logits: "Tensor", y: "Tensor") -> "Tensor":
        return (logits.squeeze(-1) - y.to(logits.dtype)).square()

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
