"""What the EEG adds to covariates such as age and sex, on the same splits."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch

from lspnet.data.names import column_key
from lspnet.data.trials import Trials
from lspnet.errors import UsageError, listing
from lspnet.grouping import numbered

from .cells import find_cells
from .covariates import as_numbers
from .diagnosis import is_personal, means_by
from .evidence import LEVEL, rank_test
from .grouped import GroupedTrials
from .predictions import Predictions
from .splits import reciprocity
from .units import is_in_doubt, unit_ids

_RESAMPLES, _Z = 200, 1.96
_FLOORS = (3, 1)  # standard errors: below and above the gain, by simulation
MODELS = ("covariates", "eeg", "both")


def covariate_columns(trials: Trials, names: list[str]) -> dict[str, str]:
    """Return the title of each in the trials' table."""
    for name in names:
        if column_key(name) not in trials.table:
            raise UsageError(
                f"evaluation.covariates names {name}, which these trials lack. Give it to "
                f"read_trials or from_arrays as columns; they have {listing(trials.table)}."
            )
        _terms(trials.table[column_key(name)], name)  # so that it is refused before any fit
    return {name: column_key(name) for name in names}


def _terms(texts: np.ndarray, name: str) -> np.ndarray:
    """A number stays one, with a mark where it is missing. Anything else is a category."""
    if (values := as_numbers(texts.astype(str), name)) is None:
        return texts[:, None] == np.unique(texts)
    return np.c_[values, np.isnan(values)]


def _predicted(
    trials: GroupedTrials, x: np.ndarray, rows: np.ndarray, new: np.ndarray
) -> np.ndarray:
    """Fit a linear model, in which each class counts alike and each group once."""
    target, y, groups = trials.target, trials.y[rows], numbered(unit_ids(trials)[rows])
    x = np.where(np.isnan(x).all(0), 0, x)
    centre, spread = np.nanmean(x, 0), np.nanstd(x, 0).clip(1e-12)
    x, new = (np.nan_to_num((own - centre) / spread) * (spread > 1e-9) for own in (x, new))
    target.learn(y)
    weights = target.weights(y) / np.bincount(groups)[groups]
    solving = target.solving
    fit = solving.solver(False, False).fit(x, solving.for_estimator(target.encode(y)), weights)
    return target.output(torch.from_numpy(solving.estimator_logits(fit, new))).numpy()


def _interval(gain: float, margin: float) -> list[float]:
    """Return the true gains that this one lies within the margin of, as in Wilson's interval.

    A gain's variance grows in proportion to it, from a floor. So one that came out too low also
    has too small a margin, and the interval has to reach further up.
    """
    shifts = margin**2 / (max(gain, 0) + np.array(_FLOORS) * margin / _Z).clip(1e-12) / 2
    return (gain + shifts + [-1, 1] * np.hypot(shifts, margin)).tolist()


def added_value(
    trials: GroupedTrials, predictions: Predictions, names: list[str]
) -> dict[str, Any]:
    """Return ``covariates`` of metrics.json. Both are joined on held-out training trials."""
    titles, scoring, by_person = (
        covariate_columns(trials, names),
        trials.target.scoring,
        is_personal(trials),
    )
    terms = np.hstack([_terms(trials.table[title], title) for title in titles.values()]).astype(
        float
    )
    items = numbered(trials.subjects) if by_person else np.arange(len(trials))

    def with_eeg(rows: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        ids = numbered(items[rows])
        return np.c_[terms[rows], scoring.as_terms(means_by(outputs, ids))[ids]]

    alone, both = [], []
    for split, outputs, (rows, held_out) in zip(
        predictions.splits, predictions.outputs, predictions.held_out, strict=True
    ):
        alone.append(_predicted(trials, terms[split.train], split.train, terms[split.test]))
        both.append(
            _predicted(trials, with_eeg(rows, held_out), rows, with_eeg(split.test, outputs))
        )
    rows, (name, _, _) = predictions.rows, scoring.association
    ids = numbered(items[rows])
    y, groups = trials.target.dependence.value_of_each(ids, trials.y[rows]), unit_ids(trials)[rows]
    sides = [means_by(np.concatenate(own), ids) for own in (alone, predictions.outputs, both)]
    scores = [scoring.scores(y, own)[name] for own in sides]

    def gain(drawn: np.ndarray) -> float:
        after, before = (scoring.scores(y[drawn], sides[i][drawn])[name] for i in (2, 0))
        return after - before

    groups, rng = numbered(groups[np.unique(ids, return_index=True)[1]]), np.random.default_rng(0)
    n, places = groups.max() + 1, np.arange(len(y))
    counts = (np.bincount(rng.integers(n, size=n), minlength=n) for _ in range(_RESAMPLES))
    error = np.nanstd([gain(places.repeat(own[groups])) for own in counts])
    margin = _Z * error * (1 + reciprocity(predictions.splits) / 2) ** 0.5
    known = replace(trials, confound_columns=trials.confound_columns | titles)
    outputs, splits = np.concatenate(predictions.outputs), predictions.splits
    p_value = rank_test(find_cells(known, splits), splits, outputs)["p_value"]
    difference = scores[2] - scores[0]
    is_shown = p_value is not None and p_value <= LEVEL and not is_in_doubt(trials)
    return {
        "names": names,
        "metric": name,
        "by_person": by_person,
        "scores": dict(zip(MODELS, scores, strict=True)),
        "gain": difference,
        "interval": _interval(difference, margin),
        "p_value": p_value,
        "eeg_adds": bool(is_shown and difference > 0),
    }
