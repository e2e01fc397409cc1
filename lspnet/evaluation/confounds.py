"""How well the classes can be predicted with no EEG at all."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lspnet.data.trials import Trials
from lspnet.errors import listing
from lspnet.grouping import numbered

from .cells import confound_levels
from .splits import Split
from .units import has_too_few_units, recorded_order, recordings, unit_ids

_PARTS = 5  # of a recording
_STANDARD_ERRORS = 2.5


def _candidates(trials: Trials) -> dict[str, np.ndarray]:
    owners = recordings(trials)
    found = {
        "the subject's id": numbered(trials.subjects),
        "the session": numbered(trials.subjects, trials.sessions),
        "the file": owners,
    }
    if trials.is_in_order:
        sizes = np.bincount(owners)
        places = recorded_order(trials).argsort() - (sizes.cumsum() - sizes)[owners]
        parts = _PARTS * places // sizes[owners]
        found["the place in the recording"] = parts
        found["the recording and the place in it"] = numbered(owners, parts)
    distinct: dict[str, np.ndarray] = {}
    for name, ids in found.items():
        if ids.any() and not any(np.array_equal(ids, other) for other in distinct.values()):
            distinct[name] = ids
    return distinct | {f"the {name}": ids for name, ids in confound_levels(trials).items()}


def _lookup(ids: np.ndarray, y: np.ndarray, split: Split) -> np.ndarray:
    """Share one vote among the classes that have most of their training trials at this value."""
    counts = np.zeros((ids.max() + 1, y.max() + 1))
    np.add.at(counts, (ids[split.train], y[split.train]), 1)
    shares = counts[ids[split.test]] / counts.sum(0).clip(1)
    is_best = shares >= shares.max(1, keepdims=True) - 1e-12
    return is_best[np.arange(len(shares)), y[split.test]] / is_best.sum(1)


def confound_scores(
    trials: Trials, splits: Sequence[Split], weights: np.ndarray
) -> dict[str, float]:
    """Return each confound's balanced accuracy on the same splits, the highest first.

    ``weights`` are those of the test trials in the model's balanced accuracy.
    """
    scores = {
        name: float(weights @ np.concatenate([_lookup(ids, trials.y, split) for split in splits]))
        for name, ids in _candidates(trials).items()
    }
    return dict(sorted(scores.items(), key=lambda item: -item[1]))


def design_cautions(
    verdict: Mapping[str, Any],
    scores: Mapping[str, float],
    trials: Trials,
    splits: Sequence[Split],
    weights: np.ndarray,
) -> list[dict[str, str]]:
    """Say if a confound alone predicts the class, and if no trials can be compared."""
    if has_too_few_units(trials):
        return []
    groups = numbered(unit_ids(trials)[np.concatenate([split.test for split in splits])])
    chance, cautions = 1 / len(trials.class_names), {}
    error = np.sqrt(chance * (1 - chance) * (np.bincount(groups, weights) ** 2).sum())
    limit = min(chance + _STANDARD_ERRORS * error, 0.99)
    if strong := [name for name, score in scores.items() if score > limit]:
        others = f" Above chance too: {listing(strong[1:])}." * (len(strong) > 1)
        cautions["confound"] = (
            f"With no EEG, {strong[0]} alone scores {scores[strong[0]]:.3f}, beside the model's "
            f"{verdict['balanced_accuracy']:.3f}.{others} A model can recognise that from the "
            "signal, so its score may be too high. The verdict does not count it."
        )
    if verdict["evidence"]["p_value"] is None:
        cause = strong[0] if strong else "the subject, the session, the equipment or the order"
        cautions["no_comparison"] = (
            f"The class cannot be told apart from {cause}, so the score is no evidence. To settle "
            "it, record the classes with the same equipment and settings, and where you can in the "
            "same session, in an order that alternates or varies."
        )
    return [{"kind": kind, "text": text} for kind, text in cautions.items()]
