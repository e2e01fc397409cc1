"""Classes as the target. Their encoding is the index of the class, and -1 where it is unknown."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from lspnet.errors import UsageError, listing

from .base import Target, Words
from .dependence import ClassDependence, Dependence
from .scoring import Scoring
from .solving import ClassSolving, Solving

if TYPE_CHECKING:
    from torch import Tensor

MAX_CLASSES = 1000


class Classes(Target):
    words = Words(
        noun="class",
        levels="classes",
        level_means="Class-mean",
        predicts="separates the classes",
        outputs="probabilities",
        loss="Cross-entropy (nats)",
        fall="log odds",
    )
    can_calibrate = True

    def __init__(self, names: Sequence[str]) -> None:
        self.class_names = list(names)
        self.n_outputs, self.n_contrasts = len(names), len(names) - 1

    @property
    def scoring(self) -> Scoring:
        from .class_scores import ClassScoring  # SciPy's statistics are slow to import

        return ClassScoring(self.class_names)

    @property
    def dependence(self) -> Dependence:
        return ClassDependence(self.n_outputs)

    @property
    def solving(self) -> Solving:
        return ClassSolving(self.n_outputs)

    def stored(self) -> dict[str, Any]:
        return {}

    def learn(self, y: np.ndarray) -> None:
        pass

    def encode(self, y: np.ndarray) -> np.ndarray:
        return y

    def columns(self, y: "Tensor") -> "Tensor":
        from torch.nn.functional import one_hot

        return one_hot(y, self.n_outputs or -1).double()

    def design(self, y: np.ndarray) -> np.ndarray:
        return np.eye(self.n_outputs)[y]

    def memberships(self, y: "Tensor") -> "Tensor":
        return self.columns(y)

    def require_classes(self, what: str, alternative: str) -> None:
        if not self.class_names:
            raise UsageError(f"{what} learns from labels. Give them.")

    def losses(self, logits: "Tensor", y: "Tensor") -> "Tensor":
        # Not cross_entropy, which has no deterministic CUDA kernel for this shape.
        if y.ndim == 1:  # else it holds probabilities
            y = y.unsqueeze(1) == y.new_ones(logits.shape[-1]).cumsum(0) - 1
        return -(logits.log_softmax(-1) * y).sum(-1)

    def best_gain(self, logits: "Tensor", columns: "Tensor", weights: "Tensor") -> float:
        """The median of the posterior is above zero on noise, and finite on perfect logits."""
        import torch

        candidates = torch.logspace(-2, 2, 161, dtype=logits.dtype, device=logits.device)
        at_once = max(1, 2**17 // logits.numel())
        by_class, true = logits.T.contiguous(), (logits * columns).sum(1) @ weights
        likelihoods = [
            some * true - (some.view(-1, 1, 1) * by_class).logsumexp(1) @ weights
            for some in candidates.split(at_once)
        ]
        prior = candidates.log() - 2 * candidates.log1p()  # per step of the logarithmic grid
        posterior = (torch.cat(likelihoods) + prior).softmax(0).cpu()
        return float(np.exp(np.interp(0.5, posterior.cumsum(0), candidates.log().cpu())))

    def headline_scores(self, logits: "Tensor", columns: "Tensor", weights: "Tensor") -> "Tensor":
        return (logits.argmax(2) == columns.argmax(1)).double() @ weights / len(weights)

    def pooled(self, logits: "Tensor", centre: bool = False) -> "Tensor":
        logs = logits.log_softmax(-1).logsumexp(0)
        return logs - logs.mean(1, keepdim=True) if centre else logs

    def output(self, logits: "Tensor") -> "Tensor":
        return logits.softmax(-1)

    def predicted(self, outputs: np.ndarray) -> np.ndarray:
        return self.shown(outputs.argmax(1))

    def output_columns(self, outputs: np.ndarray) -> dict[str, np.ndarray]:
        pairs = zip(self.class_names, outputs.T, strict=True)
        return {f"p_{name}": column.astype(float) for name, column in pairs}

    def shown(self, y: np.ndarray) -> np.ndarray:
        return np.array([*self.class_names, ""])[y]

    def describe_outputs(self) -> str:
        return f"the probabilities of {', '.join(self.class_names)}"

    def summary(self, y: np.ndarray) -> dict[str, Any]:
        counts = np.bincount(y[y >= 0], minlength=self.n_outputs)
        return {"class_counts": dict(zip(self.class_names, counts.tolist(), strict=True))}

    def is_known(self, y: np.ndarray) -> np.ndarray:
        return y >= 0

    def identity(self, y: np.ndarray) -> bytes:
        return y.astype("<i8").tobytes()

    def narrowed(self, y: np.ndarray) -> tuple[np.ndarray, list[str]]:
        present, y = np.unique(y, return_inverse=True)
        return y, [self.class_names[k] for k in present]

    def check(self, y: np.ndarray) -> None:
        if self.n_outputs < 2:
            raise UsageError(
                f"The data has only one class ({listing(self.class_names)}), and at least two "
                "are needed. Check the labels, data.events or data.classes."
            )
        if self.n_outputs > MAX_CLASSES:
            raise UsageError(
                f"The data has {self.n_outputs} classes, and the limit is {MAX_CLASSES}. "
                "If the labels are measurements, name them in data.target."
            )

    def check_training(self, y: np.ndarray, fold: str) -> None:
        if absent := set(range(self.n_outputs)) - set(y.tolist()):
            raise UsageError(
                f"{fold} would train without the class "
                f"{listing(self.class_names[i] for i in absent)}. Add trials of it, leave it out "
                "with data.events, or choose another evaluation."
            )

    def strata(self, y: np.ndarray) -> np.ndarray:
        return y

    def stratum_name(self, stratum: int) -> str:
        return f"Class {self.class_names[stratum]}"

    def levels(self, y: np.ndarray) -> tuple[np.ndarray, list[str]]:
        return y, self.class_names
