"""How many CPU threads a job takes."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from threadpoolctl import threadpool_limits


@contextmanager
def limited_threads(n_threads: int | None) -> Iterator[None]:
    """NumPy's pool always gets one: its idle threads spin, and would starve torch's."""
    before = torch.get_num_threads()
    torch.set_num_threads(n_threads or before)
    try:
        with threadpool_limits(1, user_api="blas"):
            yield
    finally:
        torch.set_num_threads(before)
