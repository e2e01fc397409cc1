"""What to tell a user whose run does not fit."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch

from lspnet.errors import UsageError

SHRINK = (
    "Shrink it with data.channels, a lower estimator.fmax, a larger estimator.fstep or "
    "estimator.hop, fewer features.time_bins, or a smaller model.batch_size or model.restarts."
)


@contextmanager
def explained_shortage() -> Iterator[None]:
    try:
        yield
    except (RuntimeError, MemoryError) as error:
        on_gpu = isinstance(error, torch.OutOfMemoryError)
        if not (on_gpu or isinstance(error, MemoryError) or "can't allocate memory" in str(error)):
            raise
        other = ", or use trainer.accelerator=cpu" * on_gpu
        raise UsageError(
            f"The {'GPU' if on_gpu else 'machine'} ran out of memory, and finished work is kept. "
            f"{SHRINK} You can also lower cache_gb{other}."
        ) from error
