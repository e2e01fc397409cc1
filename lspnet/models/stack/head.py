"""A base learner of the stack (a head): kernel ridge regression on some of the features."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor, nn

from lspnet.functional.precision import full_precision
from lspnet.functional.ridge import RidgePath, gram
from lspnet.models.sizes import take_stored_sizes
from lspnet.stages.source import Source

PENALTIES = [10 ** (half / 2) for half in range(-5, 5)]
# Up to this many trials the kernel is exact. Beyond, Nyström's approximation keeps the cost linear.
LANDMARKS = {"linear": 2048, "rbf": 1024}
PILOT_LANDMARKS = 256  # for a first fit, which tells whether a head deserves them all
_JITTER = 1e-5


def penalties_for(targets: Tensor) -> Tensor:
    """Many trials make each penalty costly, and there a step of ten loses next to nothing."""
    return targets.new_tensor(PENALTIES[1::2] if len(targets) > LANDMARKS["rbf"] else PENALTIES)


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

    def needs_pilot(self, n_trials: int) -> bool:
        return self.kernel == "rbf" and n_trials > LANDMARKS["rbf"] > PILOT_LANDMARKS

    def _scaled(self, features: Tensor) -> Tensor:
        start, stop, _ = self.columns.indices(features.shape[1])
        return (features.narrow(1, start, stop - start) - self.centre) * self.scale

    def _kernel(self, x: Tensor, landmarks: Tensor) -> Tensor:
        products = gram(x) if x is landmarks else x @ landmarks.T
        if self.kernel == "linear":
            return products
        own, others = (torch.linalg.vector_norm(v, dim=1).square() / 2 for v in (x, landmarks))
        return (products - own.unsqueeze(1) - others).exp()

    def _inputs(self, features: Tensor, landmarks: Tensor) -> Tensor:
        x = self._scaled(features).to(landmarks.dtype)
        return self._kernel(x, landmarks) if self.kernel == "rbf" else x

    def solve(
        self,
        features: Source,
        targets: Tensor,
        weights: Tensor,
        penalties: Tensor,
        n_landmarks: int = 0,
    ) -> tuple[RidgePath | None, Solutions]:
        n_used, device = min(len(features), n_landmarks or LANDMARKS[self.kernel]), features.device
        by_class = np.argsort(targets.argmax(1).cpu().numpy(), kind="stable")
        chosen = np.sort(by_class[np.arange(n_used) * len(features) // n_used])
        sample = features.subset(chosen).collect().to(device)
        self.centre = sample[:, self.columns].mean(0)
        spread = (sample[:, self.columns] - self.centre).square().mean(0).sum()
        self.scale.copy_(torch.where(spread > 1e-10, spread.rsqrt(), 0))
        landmarks = self._scaled(sample).double()

        def of_all_trials(step: Any) -> Tensor:
            if n_used == len(features):
                return step(landmarks)
            return features.then(lambda f: step(self._scaled(f).double())).collect().to(device)

        if self.kernel == "linear" and landmarks.shape[1] <= n_used:
            path = RidgePath(of_all_trials(lambda x: x), targets, weights, penalties)
            coefficients = path.coefficients()
        else:
            among = self._kernel(landmarks, landmarks)
            if n_used == len(features):
                path = RidgePath(among, targets, weights, penalties, is_kernel=True)
                columns = path.coefficients().transpose(0, 1).flatten(1)
            else:
                root = torch.linalg.cholesky(among + _JITTER * torch.eye(n_used, device=device)).T
                among = of_all_trials(lambda x: self._kernel(x, landmarks))
                among = torch.linalg.solve_triangular(root, among, upper=True, left=False)
                path = RidgePath(among, targets, weights, penalties)
                columns = path.coefficients().transpose(0, 1).flatten(1)
                columns = torch.linalg.solve_triangular(root, columns, upper=True)
            columns = landmarks.T @ columns if self.kernel == "linear" else columns
            coefficients = columns.unflatten(1, (len(penalties), -1)).transpose(0, 1)
        kept = landmarks if self.kernel == "rbf" else landmarks[:0].clone()
        return path, Solutions(kept, coefficients, path.intercepts())

    def predictions(self, features: Source, solutions: Solutions) -> Tensor:
        """(n_penalties, n_trials, n_classes)"""

        def predict(batch: Tensor) -> Tensor:
            outputs = self._inputs(batch, solutions.landmarks) @ solutions.weights
            return (outputs + solutions.biases).transpose(0, 1)

        return features.then(predict).collect().to(features.device).transpose(0, 1)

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
        self,
        features: Source,
        targets: Tensor,
        weights: Tensor,
        penalties: Tensor,
        n_landmarks: int = 0,
    ) -> tuple[None, Solutions]:
        n_classes, n_penalties = targets.shape[1], len(penalties)
        self.centre = targets.new_zeros(n_classes).float()
        centring = torch.eye(n_classes, dtype=targets.dtype, device=targets.device) - 1 / n_classes
        biases = targets.new_zeros(n_penalties, 1, n_classes)
        return None, Solutions(centring[:0], centring.expand(n_penalties, -1, -1), biases)
