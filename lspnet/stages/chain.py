"""Stages in a row: what runs once for all folds, and what each fit does."""

from collections.abc import Sequence

import numpy as np
import torch

from lspnet.ranks import rank_and_world

from .base import Stage
from .source import Source


def learning_part(chain: Sequence[Stage]) -> Sequence[Stage]:
    """From the first stage that learns."""
    return chain[next((i for i, stage in enumerate(chain) if stage.learns), len(chain)) :]


def precompute(chain: Sequence[Stage], source: Source) -> Source:
    """Do everything that depends on nothing learned."""
    rest = learning_part(chain)
    source = source.then(*chain[: len(chain) - len(rest)])
    return rest[0].precompute(source) if rest else source.cached()


def learn_and_pass(stage: Stage, prepared: Source, y: np.ndarray) -> Source:
    """Fit a stage, and return its output for the same trials."""
    finished = None
    if stage.learns:
        with torch.no_grad():
            finished = stage.learn(*prepared.sample(y, stage.target.strata(y)))
    if finished is not None and len(finished) == len(prepared):
        return prepared.holding(finished.cpu())
    return prepared.then(stage.finish)


def finish(chain: Sequence[Stage], precomputed: Source) -> Source:
    """The rest of the way, once the stages are fitted."""
    first, *rest = learning_part(chain)
    return first.finish_precomputed(precomputed).then(*rest)


def copy_from_first_rank(stage: Stage) -> None:
    """Under DDP, ranks on different hardware could round their way to different fits."""
    if rank_and_world()[1] > 1:
        for name, buffer in list(stage.named_buffers()):
            shared = buffer.contiguous()
            torch.distributed.broadcast(shared, src=0)
            stage.get_buffer(name).copy_(shared)
