"""What was repaired in the test trials, and whether that goes with the class."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import stats

from lspnet.errors import listing
from lspnet.grouping import numbered
from lspnet.pipeline.fitting import SharedWork
from lspnet.pipeline.steps import Steps

from .grouped import GroupedTrials
from .splits import Split
from .units import unit_ids

_LEVEL, _LEAST_GAP = 0.01, 0.1


def summarise_repairs(
    trials: GroupedTrials, splits: Sequence[Split], repairs: Sequence[np.ndarray]
) -> dict[str, Any]:
    """Return ``repairs`` of metrics.json. A trial counts once, however often it was tested."""
    is_bad = np.zeros((len(trials), len(trials.spec.ch_names)), bool)
    for split, pairs in zip(splits, repairs, strict=True):
        is_bad[split.test[pairs[:, 0]], pairs[:, 1]] = True
    rows, (levels, names) = (
        np.unique(np.concatenate([split.test for split in splits])),
        trials.target.levels(trials.y),
    )
    is_bad, levels = is_bad[rows], levels[rows]
    is_repaired, items = is_bad.any(1), numbered(unit_ids(trials)[rows], levels)
    shares = np.bincount(items, is_repaired) / np.bincount(items)
    level_of_item = levels[np.unique(items, return_index=True)[1]]
    by_level = [shares[level_of_item == level] for level in np.unique(levels)]
    counts = dict(zip(trials.spec.ch_names, is_bad.sum(0).tolist(), strict=True))
    return {
        "n_trials": int(is_repaired.sum()),
        "n_tested": len(rows),
        "by_channel": {n: counts[n] for n in sorted(counts, key=lambda n: -counts[n]) if counts[n]},
        "by_class": {names[k]: float(is_repaired[levels == k].mean()) for k in np.unique(levels)},
        "p_value": stats.kruskal(*by_level).pvalue if np.ptp(shares) and by_level[1:] else 1.0,
    }


def repairs_by(pipeline: Steps, trials: GroupedTrials) -> dict[str, Any]:
    """Return that entry for one fitted pipeline on all these trials, if it repairs."""
    if not pipeline.guard.repairs:
        return {}
    split = Split.of_all(len(trials))
    is_bad = SharedWork(pipeline, trials.x).repairs(pipeline, split.test)
    return {"repairs": summarise_repairs(trials, [split], [np.argwhere(is_bad)])}


def shares_text(repairs: dict[str, Any]) -> str:
    return listing(f"{100 * share:.0f} % of {name}" for name, share in repairs["by_class"].items())


def repair_caution(repairs: dict[str, Any]) -> str | None:
    if repairs["p_value"] > _LEVEL or np.ptp(list(repairs["by_class"].values())) < _LEAST_GAP:
        return None
    return (
        f"Bad electrodes go with the target: {shares_text(repairs)} were repaired, most often at "
        f"{listing(repairs['by_channel'], 3)}. A model can recognise a repaired trial. If that is "
        "a real effect at one electrode, set preprocess.repair=false."
    )
