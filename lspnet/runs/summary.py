"""Methods by data sets: their scores over the seeds, their ranks, and their pooled effects."""

from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from lspnet.evaluation import pooling
from lspnet.evaluation.pooling import Effect
from lspnet.evaluation.statistics import holm
from lspnet.targets.choice import make_target
from lspnet.targets.scoring import SCORES, Tested

from .comparison import Entry, Leaderboard

Runs = dict[str, Entry]  # by the hash of their splits, and their seed


@dataclass
class Method:
    name: str
    runs: dict[str, Runs] = field(default_factory=dict)  # by data set
    mean_rank: float | None = None
    effects: dict[str, Effect] = field(default_factory=dict)  # against the baseline, by data set
    pooled: Effect | None = None
    p_value: float | None = None  # corrected for the number of comparisons
    notes: list[str] = field(default_factory=list)


@dataclass
class Summary:
    metrics: dict[str, str]  # the score of each data set, by its name
    methods: list[Method]  # by rank
    baseline: str
    is_chosen_afterwards: bool  # whether the baseline is the winner

    def scores(self, method: Method, dataset: str) -> np.ndarray:
        """Return one for each seed."""
        runs = method.runs.get(dataset, {}).values()
        return np.array([entry.metrics[self.metrics[dataset]] for entry in runs], float)


def spans_groups(board: Leaderboard) -> bool:
    """Whether some method was run on several data sets or seeds."""
    names = [name for group in board.groups for name in {entry.method for entry in group}]
    return len(set(names)) < len(names)


def _dataset_names(entries: list[Entry]) -> dict[str, str]:
    """Name each task by its files, and where two have the same by what else differs."""
    firsts = {entry.task: entry for entry in reversed(entries)}
    names = {}
    for entry in entries:
        data = entry.config.get("data", {})
        paths = np.ravel(data.get("path") or data.get("dataset") or data.get("name") or "trials")
        names[entry.task] = "+".join(Path(path).stem for path in paths)
    for task, name in dict(names).items():
        twins = [
            firsts[other]
            for other in firsts
            if other != task and names[other].partition(" (")[0] == name
        ]
        odd = [
            f"{key}={value}"
            for key, value in firsts[task].options.items()
            if key.startswith(("data", "evaluation"))
            and any(t.options.get(key) != value for t in twins)
        ]
        names[task] = f"{name} ({' '.join(odd) or firsts[task].run})" if twins else name
    return names


def summarise_runs(board: Leaderboard) -> Summary:
    entries = sorted(
        (entry for group in board.groups for entry in group), key=lambda e: (len(e.run), e.run)
    )
    names, methods, metrics = _dataset_names(entries), dict[str, Method](), dict[str, str]()
    for entry in entries:
        metrics.setdefault(dataset := names[entry.task], board.metric_of(entry))
        runs = methods.setdefault(entry.method, Method(entry.method)).runs.setdefault(dataset, {})
        runs[f"{entry.metrics['splits_hash']} {entry.config.get('seed')}"] = entry
    summary = Summary(metrics, list(methods.values()), "", board.baseline is None)
    complete = [name for name in metrics if all(name in method.runs for method in summary.methods)]
    ranks = [
        stats.rankdata(
            np.nan_to_num(
                [
                    -SCORES[metrics[name]].sign * summary.scores(m, name).mean()
                    for m in summary.methods
                ],
                nan=np.inf,
            )
        )
        for name in complete
    ]
    for method, rank in zip(summary.methods, np.mean(ranks, 0) if ranks else (), strict=False):
        method.mean_rank = float(rank)
    summary.methods.sort(key=lambda method: method.mean_rank or 0)
    summary.baseline = board.baseline or summary.methods[0].name
    _add_effects(summary, methods[summary.baseline])
    _without_each.cache_clear()
    return summary


def _add_effects(summary: Summary, baseline: Method) -> None:
    for method in summary.methods:
        for dataset, metric in summary.metrics.items() if method is not baseline else ():
            ours, theirs = (one.runs.get(dataset, {}) for one in (method, baseline))
            found = _effect([(ours[key], theirs[key]) for key in ours if key in theirs], metric)
            if isinstance(found, Effect):
                method.effects[dataset] = found
            else:
                method.notes.append(f"{dataset} is left out of the test: {found}.")
        method.pooled = pooling.pooled([*method.effects.values()]) if method.effects else None
    tested = {method.name: method.pooled for method in summary.methods if method.pooled}
    # Any method could have come first, so then the pairs without it count too.
    n = len(summary.methods)
    n_tests = n * (n - 1) // 2 if summary.is_chosen_afterwards else len(tested)
    p_values = np.pad(
        [effect.p_value for effect in tested.values()],
        (0, n_tests - len(tested)),
        constant_values=1,
    )
    corrected = dict(zip(tested, holm(p_values).tolist(), strict=False))
    for method in summary.methods:
        method.p_value = corrected.get(method.name)
        if method.pooled and (least := min(1, 2 * n_tests * method.pooled.least_tail)) > 0.05:
            method.notes.append(
                f"With so few people and {n_tests} comparisons, p cannot fall below {least:.2g}."
            )


def _effect(pairs: list[tuple[Entry, Entry]], metric: str) -> Effect | str:
    """Return the difference on one data set, averaged over the seeds, or say why there is none."""
    if not pairs:
        return "the two have no finished runs on the same splits"
    first, sign = pairs[0][0].metrics, SCORES[metric].sign
    if not all(entry.metrics.get("can_claim", True) for pair in pairs for entry in pair):
        return "its design allows no claim"

    def differences(by: str) -> list[np.ndarray]:
        sides = [
            [np.array([row[metric] for row in e.metrics[by]], float) for e in pair]
            for pair in pairs
        ]
        return [sign * (ours - theirs) for ours, theirs in sides]

    split = first["config"]["evaluation"]
    is_by_person = split.get("per_subject") or split.get("name") in (
        "cross_subject",
        "cross_dataset",
    )
    folders = [entry.folder for pair in pairs for entry in pair]
    if "by_person" in first and all(f and (f / "predictions.csv").exists() for f in folders):
        gaps = [_without_each(a.folder, metric) - _without_each(b.folder, metric) for a, b in pairs]
        means = sign * pd.concat(gaps, axis=1).mean(axis=1).dropna().to_numpy()
        whole = sign * np.mean(
            [(a.metrics[metric] or np.nan) - (b.metrics[metric] or np.nan) for a, b in pairs]
        )
        if len(means) > 1 and np.isfinite(whole):
            return pooling.by_jackknife(float(whole), means)
    elif is_by_person and len(first["subjects"]) > 1:
        by_person = np.mean(differences("subjects"), 0)
        if len(by_person := by_person[np.isfinite(by_person)]) > 1:
            return pooling.over_people(by_person)
    by_seed = [folds[np.isfinite(folds)] for folds in differences("folds")]
    if min(map(len, by_seed)) < 2:
        return "it has fewer than two folds or people with this score"
    return pooling.over_folds(by_seed, first["test_to_train"], max(1, len(first["subjects"])))


@cache
def _without_each(folder: Path, metric: str) -> pd.Series:
    """Return a run's score with each person left out in turn."""
    table = pd.read_csv(
        folder / "predictions.csv", dtype={"subject": str, "label": str}, keep_default_na=False
    )
    columns = [name for name in table if name.startswith("p_")]
    names = [name.removeprefix("p_") for name in columns]
    if names:  # a label that looks like a formula was written with an apostrophe before it
        y = np.array([names.index(v if v in names else v.removeprefix("'")) for v in table.label])
    else:
        y, columns = table.label.astype(float).to_numpy(), ["predicted"]
    scoring = make_target(names, None if names else "y").scoring
    people, ids = np.unique(table.subject, return_inverse=True)
    outputs = table[columns].to_numpy(float)

    def score(rows: np.ndarray) -> float:
        return scoring.overall(
            metric, Tested(y[rows], outputs[rows], ids[rows], None, 0 * ids[rows], 0)
        )

    return pd.Series([score(ids != person) for person in range(len(people))], people)
