"""How well the target can be predicted with no EEG at all."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lspnet.data.trials import Trials
from lspnet.errors import listing
from lspnet.grouping import numbered
from lspnet.targets.scoring import Tested

from .cells import confound_levels
from .splits import Split
from .units import has_too_few_units, recorded_order, recordings

_PARTS = 5  # of a recording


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


def confound_scores(trials: Trials, splits: Sequence[Split], tested: Tested) -> dict[str, float]:
    """Return each confound's headline score on the same splits, the highest first."""
    scorer, scores = trials.target.scoring, {}
    for name, ids in _candidates(trials).items():
        guesses = [scorer.guesses(ids[s.train], trials.y[s.train], ids[s.test]) for s in splits]
        scores[name] = scorer.score_guesses(replace(tested, outputs=np.concatenate(guesses)))
    return dict(sorted(scores.items(), key=lambda item: -item[1]))


def design_cautions(
    verdict: Mapping[str, Any],
    scores: Mapping[str, float],
    trials: Trials,
    tested: Tested,
) -> list[dict[str, str]]:
    """Say if a confound alone predicts the class, and if no trials can be compared."""
    if has_too_few_units(trials):
        return []
    scorer, words, cautions = trials.target.scoring, trials.target.words, {}
    limit = scorer.lucky_guess(tested)
    if strong := [name for name, score in scores.items() if score > limit]:
        others = f" Above chance too: {listing(strong[1:])}." * (len(strong) > 1)
        cautions["confound"] = (
            f"With no EEG, {strong[0]} alone scores {scores[strong[0]]:.3f}, beside the model's "
            f"{verdict[scorer.headline]:.3f}.{others} A model can recognise that from the "
            "signal, so its score may be too high. The verdict does not count it."
        )
    if verdict["evidence"]["p_value"] is None:
        cause = strong[0] if strong else "the subject, the session, the equipment or the order"
        cautions["no_comparison"] = (
            f"The {words.noun} cannot be told apart from {cause}, so the score is no evidence. "
            f"To settle it, record the {words.levels} with the same equipment and settings, and "
            "where you can in the same session, in an order that alternates or varies."
        )
    return [{"kind": kind, "text": text} for kind, text in cautions.items()]
