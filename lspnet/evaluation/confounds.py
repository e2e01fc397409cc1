"""How well the target can be predicted with no EEG at all."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lspnet.errors import listing
from lspnet.grouping import numbered
from lspnet.targets.scoring import Tested

from .cells import confound_levels
from .grouped import GroupedTrials
from .splits import Split
from .units import has_too_few_units, recorded_order, recordings, unit_ids

_PARTS = 5  # of a recording
_TURNS = 5


def _candidates(trials: GroupedTrials) -> dict[str, np.ndarray]:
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


def _guesses(trials: GroupedTrials, ids: np.ndarray, split: Split) -> np.ndarray:
    """Without training trials, the groups of test trials take turns to stand in for them."""
    guess, y, test = trials.target.scoring.guesses, trials.y, split.test
    if len(split.train):
        return guess(ids[split.train], y[split.train], ids[test])
    units = numbered(unit_ids(trials)[test])
    turns = np.random.default_rng(0).permutation(units.max() + 1)[units] % _TURNS
    guesses = np.zeros((len(test), trials.target.n_outputs))
    for own in (turns == turn for turn in np.unique(turns)):
        seen = test if own.all() else test[~own]
        guesses[own] = guess(ids[seen], y[seen], ids[test[own]])
    return guesses


def confound_scores(
    trials: GroupedTrials, splits: Sequence[Split], tested: Tested
) -> dict[str, float]:
    """Return each confound's headline score on the same splits, the highest first."""
    scorer, scores = trials.target.scoring, {}
    for name, ids in _candidates(trials).items():
        guesses = [_guesses(trials, ids, split) for split in splits]
        scores[name] = scorer.score_guesses(replace(tested, outputs=np.concatenate(guesses)))
    return dict(sorted(scores.items(), key=lambda item: -item[1]))


def design_cautions(
    verdict: Mapping[str, Any],
    scores: Mapping[str, float],
    trials: GroupedTrials,
    tested: Tested,
) -> list[dict[str, str]]:
    """Say if a confound alone predicts the class, and if no trials can be compared."""
    if has_too_few_units(trials) or not np.ptp(trials.y):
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
