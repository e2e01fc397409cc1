"""What a claim has to assume where the trials have neither ids nor times."""

import numpy as np
from scipy.spatial.distance import cdist

from .grouped import GroupedTrials
from .units import recordings

_TIGHT, _PURE = 0.8, 0.5  # of the distance to the nearest trial; Cohen's kappa of its class
_LEAST_TRIALS = 40


def is_anonymous(trials: GroupedTrials) -> bool:
    """Whether nothing but their samples could show that trials belong together."""
    owners = recordings(trials)
    has_no_ids = not any(trials.subjects) and owners.max() + 1 in (1, len(trials))
    is_unknown = owners.any() or np.isnan(trials.onsets).all()
    return bool(has_no_ids and is_unknown and set(trials.files) != {"simulated"})


def assumption_of(trials: GroupedTrials) -> str | None:
    if is_anonymous(trials):
        return (
            "That assumes independent trials, since they have no ids and no times. If some are "
            "windows of one person, or mixtures of others, give their subject or their start."
        )
    is_untimed = np.isnan(trials.onsets).all() and not trials.is_in_order
    has_caution = any(own["kind"] == "sorted" for own in trials.unit_cautions)
    if (is_untimed and not has_caution and any(trials.subjects)) or trials.unit == "file":
        return "That assumes that the classes were not always recorded in one order."
    return None


def cluster_caution(features: np.ndarray, levels: np.ndarray) -> str | None:
    """Say if the trials lie in tight clusters of one class each, beyond the classes' own means."""
    if len(levels) < _LEAST_TRIALS:
        return None
    x = np.nan_to_num((features - features.mean(0)) / features.std(0).clip(1e-12))
    scrambled, rng = np.empty_like(x), np.random.default_rng(0)
    for level in np.unique(levels):
        own = levels == level
        x[own] -= x[own].mean(0)
        scores, sizes, axes = np.linalg.svd(x[own], full_matrices=False)
        scrambled[own] = (rng.standard_normal(scores.shape) * sizes / len(scores) ** 0.5) @ axes
    real, smooth = (cdist(own, own) + np.diag(np.full(len(x), np.inf)) for own in (x, scrambled))
    chance = ((np.bincount(levels) / len(levels)) ** 2).sum()
    kappa = (np.mean(levels[real.argmin(1)] == levels) - chance) / max(1 - chance, 1e-9)
    if np.median(real.min(1)) > _TIGHT * np.median(smooth.min(1)) or kappa < _PURE:
        return None
    return (
        "The trials fall into tight clusters of one class each, as the windows of different people "
        "or recordings would. A model can recognise the cluster. Give each trial's subject."
    )
