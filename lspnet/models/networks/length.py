"""How long a fit lasts, by the rules of Lightning's Trainer."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple


class Length(NamedTuple):
    """Of a whole fit. Both are None if it has no end."""

    n_steps: int | None
    n_epochs: int | None


def _steps_in_an_epoch(n_batches: float, accumulated: int | None) -> int:
    return max(1, math.ceil(n_batches / (accumulated or 1)))


def max_epochs(options: Mapping[str, Any], epochs: int, n_batches: int) -> int:
    """Return ``trainer.max_epochs``, or else ``model.epochs``, raised to any minimum."""
    if options.get("max_epochs") is not None:
        return options["max_epochs"]
    if (limit := options.get("limit_train_batches")) is not None:
        n_batches = min(n_batches, limit) if isinstance(limit, int) else int(n_batches * limit)
    steps = _steps_in_an_epoch(n_batches, options.get("accumulate_grad_batches"))
    return max(
        epochs, options.get("min_epochs") or 0, math.ceil((options.get("min_steps") or 0) / steps)
    )


def fit_length(trainer: Any) -> Length:
    """Return the length to which a Trainer that has begun its fit is set."""
    trainer.fit_loop.setup_data()
    most: Any = trainer.max_steps if trainer.max_steps >= 0 else math.inf
    if math.isinf(trainer.num_training_batches):
        return Length(None if math.isinf(most) else most, None)
    steps = _steps_in_an_epoch(trainer.num_training_batches, trainer.accumulate_grad_batches)
    n_steps: Any = min(most, steps * trainer.max_epochs if trainer.max_epochs >= 0 else math.inf)
    return (
        Length(None, None) if math.isinf(n_steps) else Length(n_steps, math.ceil(n_steps / steps))
    )
