"""How well the target can be predicted with no EEG at all."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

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


def strong_confounds(
    scores: Mapping[str, float], trials: GroupedTrials, tested: Tested
) -> list[str]:
    """Name the confounds that alone predict the target better than a lucky guess."""
    if has_too_few_units(trials) or not np.ptp(trials.y):
        return []
    limit = trials.target.scoring.lucky_guess(tested)
    return [name for name, score in scores.items() if score > limit]
