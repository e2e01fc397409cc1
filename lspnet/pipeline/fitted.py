"""What prediction along a recording needs of a fitted pipeline."""

from typing import Any, Protocol

import numpy as np

from lspnet.along.decisions import Along
from lspnet.data.trials import InputSpec
from lspnet.stages.guard import Guard
from lspnet.targets.base import Target

from .answers import Answer


class Fitted(Protocol):
    spec: InputSpec
    along: Along
    guard: Guard

    @property
    def target(self) -> Target: ...

    def answer(self, x: Any) -> Answer: ...

    def amplitude_warning(self, x: np.ndarray) -> str | None: ...


def channel_column(model: Fitted, answer: Answer) -> dict[str, np.ndarray]:
    """A model of an older format knows no range, and has no such column."""
    if not model.guard.is_known:
        return {}
    return {"bad_channels": answer.bad_channels(model.spec.ch_names)}
