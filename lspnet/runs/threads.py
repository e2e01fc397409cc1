"""How many CPU threads a job takes."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from threadpoolctl import threadpool_limits


@contextmanager
def limited_threads(n_threads: int | None) -> Iterator[None]:
    """Give torch ``n_threads``, and BLAS one: its idle threads spin, and would starve torch's.

    A BLAS that is built with OpenMP shares torch's pool and its count, so torch's is set last.
    """
    before = torch.get_num_threads()
    try:
        with threadpool_limits(1, user_api="blas"):
            torch.set_num_threads(n_threads or before)
            yield
    finally:
        torch.set_num_threads(before)
