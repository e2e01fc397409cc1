"""What the ranks of a DDP job share. With one process, every function here does nothing."""

from collections.abc import Callable
from typing import Any, TypeVar

import torch.distributed as dist

from lspnet.errors import UsageError

T = TypeVar("T")


def rank_and_world() -> tuple[int, int]:
    if dist.is_available() and dist.is_initialized():
        return dist.get_rank(), dist.get_world_size()
    return 0, 1


def on_first_rank(work: Callable[[], T]) -> T:
    """Do ``work`` on the first rank, and give its result or its refusal to every rank.

    Only the first rank may touch the run folder: on other nodes it can be absent or stale.
    """
    rank, world = rank_and_world()
    if world == 1:
        return work()
    outcome: list[Any] = [None, None]
    if not rank:
        try:
            outcome[0] = work()
        except UsageError as error:
            outcome[1] = str(error)
    dist.broadcast_object_list(outcome, src=0)
    if outcome[1]:
        raise UsageError(outcome[1])
    return outcome[0]
