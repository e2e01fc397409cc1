"""Smaller training sets, for a learning curve."""

import numpy as np

from lspnet.errors import UsageError
from lspnet.grouping import numbered, ranks_within

from .config import EvaluationConfig
from .grouped import GroupedTrials


def counted(trials: GroupedTrials, config: EvaluationConfig) -> tuple[np.ndarray, str]:
    """Return the ids of what a size counts: people where those are held out, and else trials."""
    if config.holds_people_out or trials.unit == "subject":
        return numbered(trials.subjects), "people"
    return np.arange(len(trials)), "trials"


def smaller(
    trials: GroupedTrials, config: EvaluationConfig, rows: np.ndarray, size: int, seed: list[int]
) -> np.ndarray:
    """Draw so many from the training rows, with the classes in proportion. Larger sets hold it."""
    ids, what = counted(trials, config)
    names, first = np.unique(ids[rows], return_index=True)
    turns = ranks_within(np.random.default_rng(seed).random(len(names)), trials.strata[rows][first])
    kept = rows[np.isin(ids[rows], names[turns.argsort(kind="stable")[:size]])]
    if size >= len(names) or set(trials.strata[kept]) != set(trials.strata[rows]):
        raise UsageError(
            f"evaluation.sizes holds {size}, and a fold trains on {len(names)} {what}. Give lower "
            "sizes than that, which still hold every class."
        )
    return kept
