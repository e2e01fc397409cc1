"""What prediction along a recording needs of a fitted pipeline."""

from typing import Any, Protocol

import numpy as np

from lspnet.along.decisions import Along
from lspnet.data.trials import InputSpec
from lspnet.targets.base import Target


class Fitted(Protocol):
    spec: InputSpec
    along: Along

    @property
    def target(self) -> Target: ...

    def transform(self, x: Any) -> np.ndarray: ...

    def amplitude_warning(self, x: np.ndarray) -> str | None: ...


def outputs_of(model: Fitted, x: Any) -> np.ndarray:
    """Also for no trial at all."""
    return model.transform(x).astype(float) if len(x) else np.zeros((0, model.target.n_outputs))
