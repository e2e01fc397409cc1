"""Ranks finished runs, with paired tests against the best."""

import hashlib
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from lspnet.errors import UsageError, unknown
from lspnet.evaluation.statistics import corrected_t_test, holm, wilcoxon_test
from lspnet.targets.scoring import SCORES, headline_of

from .folder import ASIDE, RunFolder, flatten

_JOBS = ".jobs"


@dataclass
class Entry:
    run: str  # its folder, relative to the one compared
    config: dict[str, Any]
    metrics: dict[str, Any] = field(default_factory=dict)  # empty unless it finished
    status: str = "unfinished"
    label: str = ""
    p_value: float | None = None
    p_holm: float | None = None  # the same: an uncorrected p against a chosen winner would mislead
    difference: float | None = None  # the mean of the paired differences from the best


@dataclass
class Leaderboard:
    metric: str | None  # None: the score of the verdict
    groups: list[list[Entry]] = field(default_factory=list)  # each on one data set and split
    failed: list[Entry] = field(default_factory=list)

    def metric_of(self, entry: Entry) -> str:
        name = self.metric or headline_of(entry.metrics)
        if name not in entry.metrics["intervals"]:
            raise unknown(f"metric for {entry.run}:", name, entry.metrics["intervals"])
        return name


def record_job(sweep: Path, folder: Path, config: dict[str, Any], error: str | None) -> None:
    """Kept beside the run's folder, so that a job shows even if it never got one."""
    run = folder.resolve().relative_to(sweep.resolve()).as_posix()
    name = hashlib.sha256(run.encode()).hexdigest()[:16]
    RunFolder(sweep / _JOBS).write(name, {"run": run, "config": config, "error": error})


def find_runs(root: Path) -> list[Entry]:
    entries: dict[Path, Entry] = {}

    def add(folder: Path, config: dict[str, Any]) -> Entry:
        return entries.setdefault(folder, Entry(folder.relative_to(root).as_posix(), config))

    for folder in sorted(
        {f.parent for name in ("run.json", "metrics.json") for f in root.rglob(name)}
    ):
        if folder != root and folder.name.startswith(ASIDE):
            continue
        try:
            stored = RunFolder(folder).read("metrics") or RunFolder(folder).read("run") or {}
        except UsageError as error:
            add(folder, {}).status = f"unreadable: {error}"
            continue
        if not {"tune", "study", "decode"} & set(stored.get("config", {})):
            entry = add(folder, stored.get("config", {}))
            if "folds" in stored:
                entry.metrics, entry.status = stored, "finished"
    for file in sorted(root.rglob(f"{_JOBS}/[!.]*.json")):
        job = RunFolder(file.parent).read(file.stem) or {}
        entry = add(file.parents[1] / job["run"], job["config"])
        if job["error"]:
            entry.metrics, entry.status = {}, f"failed: {job['error']}"
    if not entries:
        raise UsageError(f"{root} holds no runs. Give a folder above those of lspnet train.")
    _label(found := sorted(entries.values(), key=lambda entry: entry.run))
    return found


def _label(entries: list[Entry]) -> None:
    """Name each run by the options in which the runs differ."""
    configs = [flatten(entry.config) for entry in entries]
    for entry, own in zip(entries, configs, strict=True):
        parts = []
        for key, value in own.items():
            name = f"{key.partition('.')[0]}.name"
            # An option counts only among runs that have the same stage.
            peers = [c for c in configs if c and (key == name or c.get(name) == own.get(name))]
            if any(peer.get(key) != value for peer in peers):
                parts.append(f"{key.removesuffix('.name')}={value}")
        entry.label = " ".join(parts) or " ".join(
            f"{group}={own[f'{group}.name']}" for group in ("estimator", "model") if own
        )


def paired_test(metrics: dict[str, Any]) -> str:
    return (
        "Wilcoxon across subjects"
        if metrics["compare_by"] == "subjects"
        else "corrected resampled t-test"
    )


def _test_against_best(group: list[Entry], metric: str) -> None:
    """Any run could have come first, so Holm's correction is over all pairs of runs."""
    best, by = group[0].metrics, group[0].metrics["compare_by"]
    values = [np.array([row[metric] for row in entry.metrics[by]], float) for entry in group]
    p_values = {}
    for first, second in combinations(range(len(group)), 2):
        differences = values[first] - values[second]
        differences = differences[np.isfinite(differences)]
        if first == 0 and len(differences):
            group[second].difference = -float(differences.mean())
        if len(differences) < 2:
            continue
        if by == "subjects":
            p_values[first, second] = wilcoxon_test(differences)
        else:
            p_values[first, second] = corrected_t_test(differences, best["test_to_train"])
    for (first, second), p in zip(p_values, holm(np.array([*p_values.values()])), strict=True):
        if first == 0 and best.get("can_claim", True):
            group[second].p_value = group[second].p_holm = float(p)


def rank(entries: list[Entry], metric: str | None) -> Leaderboard:
    """Rank the runs. Those on different data or splits go into separate groups."""
    groups: dict[tuple[str, str], list[Entry]] = {}
    for entry in entries:
        if entry.metrics:
            groups.setdefault(
                (entry.metrics["data_hash"], entry.metrics["splits_hash"]), []
            ).append(entry)
    board = Leaderboard(metric, list(groups.values()), [e for e in entries if not e.metrics])
    for group in board.groups:
        name = board.metric_of(group[0])
        group.sort(key=lambda entry: -SCORES[name].sign * (entry.metrics[name] or 0))
        _test_against_best(group, name)
    return board
