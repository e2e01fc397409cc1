"""Guards that keep a transform at the precision of its input."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import torch
from torch import Tensor


def real_dtype(x: Tensor) -> torch.dtype:
    return torch.float64 if x.dtype in (torch.float64, torch.complex128) else torch.float32


@contextmanager
def full_precision(x: Tensor) -> Iterator[None]:
    """Switch off autocast and TF32, whose 8 to 10 bits would bury the weak bands."""
    backends = []
    if x.device.type == "cuda" and not torch.compiler.is_compiling():
        backends = [torch.backends.cuda.matmul, torch.backends.cudnn.conv]  # type: ignore
    elif not torch.compiler.is_compiling():
        backends = [torch.backends.mkldnn.matmul, torch.backends.mkldnn.conv]  # type: ignore
    reduced = [(b, b.fp32_precision) for b in backends if b.fp32_precision in ("tf32", "bf16")]
    for backend, _ in reduced:
        backend.fp32_precision = "ieee"
    # An exported program that holds an autocast region does not load again.
    kind = "cuda" if x.is_cuda else "cpu"
    try:
        with (
            torch.autocast(kind, enabled=False)
            if torch.is_autocast_enabled(kind)
            else nullcontext()
        ):
            yield
    finally:
        for backend, precision in reduced:
            backend.fp32_precision = precision
