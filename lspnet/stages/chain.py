"""Stages in a row: what runs once for all folds, and what each fit does."""

from collections.abc import Sequence

import numpy as np
import torch

from lspnet.errors import UsageError, listing
from lspnet.ranks import rank_and_world

from .base import KINDS, REGISTRY, Kind, Layout, Stage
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
        return prepared.holding(finished)
    return prepared.then(stage.finish)


def finish(chain: Sequence[Stage], precomputed: Source) -> Source:
    """The rest of the way, once the stages are fitted."""
    first, *rest = learning_part(chain)
    return first.finish_precomputed(precomputed).then(*rest)


def copy_from_first_rank(stage: Stage) -> None:
    """Under DDP, ranks on different hardware could round their way to different fits."""
    if rank_and_world()[1] > 1:
        state = {name: values.contiguous() for name, values in stage.state_dict().items()}
        for values in state.values():
            torch.distributed.broadcast(values, src=0)
        stage.load_state_dict(state)  # which also renews what a stage derives from its state


def wanted_of(chain: Sequence[Stage], wanted: tuple[Kind, ...]) -> list[tuple[Kind, ...]]:
    """Return the kinds that each stage may give, if the last must give one of ``wanted``."""
    found: list[tuple[Kind, ...]] = []
    for stage in reversed(chain):
        if not (takes := stage.takes(wanted)):
            later = chain[len(chain) - len(found)] if found else None
            raise UsageError(_mismatch(stage, later, wanted))
        found, wanted = [wanted, *found], takes
    return found


def _mismatch(stage: Stage, later: Stage | None, wanted: tuple[Kind, ...]) -> str:
    suitable = [name for name, cls in REGISTRY[stage.group].items() if cls().takes(wanted)]
    who = f"{later.group}={later.name}" if later else "The model"
    return (
        f"{who} cannot use the output of {stage.group}={stage.name}: it needs "
        f"{' or '.join(kind.removesuffix('s') + 's' for kind in wanted)}. "
        f"It works with {stage.group}={listing(suitable)}."
    )


def set_up(chain: Sequence[Stage], layout: Layout, wanted: tuple[Kind, ...] = KINDS) -> Layout:
    """Bind each stage to the one before it, and return the layout of the last one's output."""
    for stage, own in zip(chain, wanted_of(chain, wanted), strict=True):
        layout = stage.setup(layout, own)
    return layout
