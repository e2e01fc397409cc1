"""A base learner of the stack (a head): kernel ridge regression on some of the features."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor, nn

from lspnet.functional.precision import full_precision
from lspnet.functional.ridge import FoldedRidge, RidgePath, gram
from lspnet.models.sizes import take_stored_sizes
from lspnet.stages.source import Source

from .goal import Goal

# Up to this many trials the kernel is exact. Beyond, Nyström's approximation keeps the cost linear.
LANDMARKS = {"linear": 2048, "rbf": 1024}
PILOT_LANDMARKS = 256  # for a first fit, which tells whether a head deserves them all
_JITTER = 1e-5


@dataclass(frozen=True)
class Solutions:
    """A fit for every penalty, waiting for the stack's choice."""

    landmarks: Tensor
    weights: Tensor  # (n_penalties, n_inputs, n_classes)
    biases: Tensor  # (n_penalties, 1, n_classes)


class Head(nn.Module):
    """Its buffers take their size from the fit, and are empty where the stack gave it no weight."""

    def __init__(
        self, title: str, kernel: Literal["linear", "rbf"], columns: slice = slice(None)
    ) -> None:
        super().__init__()
        self.title, self.kernel, self.columns = title, kernel, columns
        self.centre: Tensor = nn.Buffer(torch.zeros(0))
        self.scale = nn.Buffer(torch.ones(()))
        self.landmarks: Tensor = nn.Buffer(torch.zeros(0))
        self.weight: Tensor = nn.Buffer(torch.zeros(0))
        self.bias: Tensor = nn.Buffer(torch.zeros(0))
        self.register_load_state_dict_pre_hook(take_stored_sizes)

    @property
    def is_used(self) -> bool:
        return self.weight.numel() > 0

    def _scaled(self, features: Tensor) -> Tensor:
        start, stop, _ = self.columns.indices(features.shape[1])
        return (features.narrow(1, start, stop - start) - self.centre) * self.scale

    def _kernel(self, x: Tensor, landmarks: Tensor) -> Tensor:
        products = gram(x) if x is landmarks else x @ landmarks.T
        if self.kernel == "linear":
            return products
        own, others = (torch.linalg.vector_norm(v, dim=1).square() / 2 for v in (x, landmarks))
        return products.sub_(own.unsqueeze(1)).sub_(others).exp_()

    def _inputs(self, features: Tensor, landmarks: Tensor) -> Tensor:
        x = self._scaled(features).to(landmarks.dtype)
        return self._kernel(x, landmarks) if self.kernel == "rbf" else x

    def solve(
        self, features: Source, goal: Goal, is_pilot: bool = False
    ) -> tuple[Callable[[], Tensor], Solutions]:
        """Return a call that gives the held-out predictions, and the fits."""
        n_used = min(len(features), PILOT_LANDMARKS if is_pilot else LANDMARKS[self.kernel])
        by_class = np.argsort(goal.strata, kind="stable")
        chosen = np.sort(by_class[np.arange(n_used) * len(features) // n_used])
        sample = features.subset(chosen).gather()
        self.centre = sample[:, self.columns].mean(0)
        spread = (sample[:, self.columns] - self.centre).square().mean(0).sum()
        self.scale.copy_(torch.where(spread > 1e-10, spread.rsqrt(), 0))
        landmarks, metric = self._scaled(sample).double(), None

        def of_all_trials(step: Any) -> Tensor:
            if n_used == len(features):
                return step(landmarks)
            return features.then(lambda f: step(self._scaled(f).double())).gather()

        if is_plain := self.kernel == "linear" and landmarks.shape[1] <= n_used:
            x = of_all_trials(lambda own: own)
        else:
            x = of_all_trials(lambda own: self._kernel(own, landmarks))
            if n_used < len(features):
                metric = self._kernel(landmarks, landmarks)
                metric.diagonal().add_(_JITTER)
        given = (x, goal.targets, goal.weights, goal.penalties)
        path: FoldedRidge | RidgePath
        if metric is not None or (is_plain and goal.has_many_trials):
            path = FoldedRidge(*given, goal.folds, metric)
            held_out = path.held_out
        else:
            path = RidgePath(*given, is_kernel=not is_plain)
            held_out = partial(path.held_out, goal.groups)
        coefficients = path.coefficients()
        if self.kernel == "linear" and not is_plain:
            columns = landmarks.T @ coefficients.transpose(0, 1).flatten(1)
            coefficients = columns.unflatten(1, (len(coefficients), -1)).transpose(0, 1)
        kept = landmarks if self.kernel == "rbf" else landmarks[:0].clone()
        return held_out, Solutions(kept, coefficients, path.intercepts())

    def predictions(self, features: Source, solutions: Solutions) -> Tensor:
        """(n_penalties, n_trials, n_classes)"""

        def predict(batch: Tensor) -> Tensor:
            outputs = self._inputs(batch, solutions.landmarks) @ solutions.weights
            return (outputs + solutions.biases).transpose(0, 1)

        return features.then(predict).gather().transpose(0, 1)

    def keep(self, solutions: Solutions, mixture: Tensor, factor: float) -> None:
        """Keep the ``mixture`` of the penalties' fits, or nothing if ``factor`` is zero."""

        def kept(values: Tensor) -> Tensor:
            return values.float().contiguous() if factor else values.new_zeros(0).float()

        self.centre, self.landmarks = kept(self.centre), kept(solutions.landmarks)
        self.weight = kept(torch.tensordot(mixture * factor, solutions.weights, 1))
        self.bias = kept(torch.tensordot(mixture * factor, solutions.biases, 1))

    def forward(self, features: Tensor) -> Tensor:
        with full_precision(features):
            return self._inputs(features, self.landmarks) @ self.weight + self.bias


class Vote(Head):
    """Takes one feature for each class as that class's score. Few trials cannot improve on it."""

    def __init__(self, title: str) -> None:
        super().__init__(title, "linear")

    def solve(
        self, features: Source, goal: Goal, is_pilot: bool = False
    ) -> tuple[Callable[[], Tensor], Solutions]:
        """Its held-out predictions are those of inner folds alone, so the call gives no votes."""
        targets, n_penalties, n_classes = goal.targets, len(goal.penalties), goal.targets.shape[1]
        self.centre = targets.new_zeros(n_classes).float()
        centring = torch.eye(n_classes, dtype=targets.dtype, device=targets.device) - 1 / n_classes
        biases = targets.new_zeros(n_penalties, 1, n_classes)
        solutions = Solutions(centring[:0], centring.expand(n_penalties, -1, -1), biases)
        return partial(targets.new_zeros, n_penalties, *targets.shape), solutions
