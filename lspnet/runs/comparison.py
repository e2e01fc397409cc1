"""Ranks finished runs, with paired tests against the best."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from lspnet.errors import UsageError, unknown
from lspnet.evaluation.statistics import corrected_t_test, holm, wilcoxon_test
from lspnet.targets.scoring import SCORES, headline_of

from .folder import ASIDE, NO_EFFECT, RunFolder, flatten
from .sweeps import JOBS, gives_a_run

# These say what was tested, and how. All other options make the method.
_OF_THE_SPLITS = ("name", "folds", "repeats", "test_size", "per_subject", "unit", "calibration")
_OF_THE_TASK = ("data", "evaluation", "seed", "hydra", "tune")


@dataclass
class Entry:
    run: str  # its folder, relative to the one compared
    config: dict[str, Any]
    metrics: dict[str, Any] = field(default_factory=dict)  # empty unless it finished
    status: str = "unfinished"
    label: str = ""
    p_value: float | None = None
    p_holm: float | None = None  # the same: an uncorrected p against a chosen winner would mislead
    difference: float | None = None  # the mean of the paired differences from the reference
    folder: Path | None = None
    options: dict[str, Any] = field(default_factory=dict)  # those in which the runs differ
    method: str = ""  # its label without the data, the splits and the seed
    note: str = ""  # why it has no p-value, or none that could be small

    @property
    def seconds(self) -> float | None:
        """The time that its folds took to fit and test."""
        n_folds = len(self.metrics.get("folds", ()))
        return RunFolder(self.folder).seconds(n_folds) if self.folder and n_folds else None

    @property
    def task(self) -> str:
        """What stands for its trials and its kind of split, whatever the seed."""
        evaluation = {
            k: v for k, v in self.config.get("evaluation", {}).items() if k in _OF_THE_SPLITS
        }
        return repr((self.metrics.get("data_hash"), sorted(evaluation.items())))

    def matches(self, wanted: dict[str, str]) -> bool:
        options = {key.removesuffix(".name"): value for key, value in flatten(self.config).items()}
        options["experiment"] = next(
            iter(re.findall(r"experiment='?(\w+)", self.metrics.get("command", ""))), None
        )
        return all(
            key in options and options[key] in (text, yaml.safe_load(text), _number(text))
            for key, text in wanted.items()
        )


def _number(text: str) -> Any:
    try:
        return float(text)
    except ValueError:
        return text


@dataclass
class Leaderboard:
    metric: str | None  # None: the score of the verdict
    groups: list[list[Entry]] = field(default_factory=list)  # each on one data set and split
    failed: list[Entry] = field(default_factory=list)
    baseline: str | None = None  # the method that the others are tested against; None: the best

    def winners(self) -> list[str]:
        """Return the run of each data set's best method, by its mean over the seeds."""
        by_task: dict[str, dict[str, list[Entry]]] = {}
        for entry in (entry for group in self.groups for entry in group):
            by_task.setdefault(entry.task, {}).setdefault(entry.method, []).append(entry)

        def merit(entries: list[Entry]) -> float:
            name = self.metric_of(entries[0])
            return SCORES[name].sign * float(np.mean([e.metrics[name] or 0 for e in entries]))

        return [max(methods.values(), key=merit)[0].run for methods in by_task.values()]

    def metric_of(self, entry: Entry) -> str:
        name = self.metric or headline_of(entry.metrics)
        if name not in entry.metrics["intervals"]:
            raise unknown(f"metric for {entry.run}:", name, entry.metrics["intervals"])
        return name


def find_runs(root: Path) -> list[Entry]:
    entries: dict[Path, Entry] = {}

    def add(folder: Path, config: dict[str, Any]) -> Entry:
        return entries.setdefault(
            folder, Entry(folder.relative_to(root).as_posix(), config, folder=folder)
        )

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
        if not {"tune", "study", "decode", "tfr"} & set(stored.get("config", {})):
            entry = add(folder, stored.get("config", {}))
            if "folds" in stored:
                entry.metrics, entry.status = stored, "finished"
    for file in sorted(root.rglob(f"{JOBS}/[!.]*.json")):
        job = RunFolder(file.parent).read(file.stem) or {}
        if not gives_a_run(job):
            continue
        entry = add(file.parents[1] / job["run"], job["config"])
        if job["error"]:
            entry.metrics, entry.status = {}, f"failed: {job['error']}"
    if not entries:
        raise UsageError(f"{root} holds no runs. Give a folder above those of lspnet train.")
    _label(found := sorted(entries.values(), key=lambda entry: entry.run))
    return found


def _differing(entries: list[Entry]) -> set[tuple[Any, str]]:
    """Return the options that differ among the runs with the same stage, each with that stage."""
    values: dict[tuple[Any, str], set[str]] = {}
    for options in (flatten(entry.config) for entry in entries if entry.config):
        for key, value in options.items():
            values.setdefault((_stage_of(key, options), key), set()).add(repr(value))
    return {option for option, found in values.items() if len(found) > 1}


def _stage_of(key: str, options: dict[str, Any]) -> Any:
    return None if key.endswith(".name") else options.get(f"{key.partition('.')[0]}.name")


def _label(entries: list[Entry]) -> None:
    """Name each run by the options that differ, and its method by those that do within a set."""
    finished = [entry for entry in entries if entry.metrics]
    tasks = [
        [entry for entry in finished if entry.task == task] for task in {e.task for e in finished}
    ]
    of_methods = set().union(*map(_differing, tasks))
    of_runs = _differing(finished)
    of_unfinished = _differing(entries) if len(finished) < len(entries) else set()
    for entry in entries:
        options = flatten(entry.config)

        def among(
            differing: set[tuple[Any, str]], options: dict[str, Any] = options
        ) -> dict[str, Any]:
            is_shown = {
                key: key == "data.path" or not key.startswith((*NO_EFFECT, "search."))
                for key in options
            }
            return {
                k.removesuffix(".name"): v
                for k, v in options.items()
                if is_shown[k] and (_stage_of(k, options), k) in differing
            }

        entry.options = among(of_runs if entry.metrics else of_unfinished)
        method = {
            k: v for k, v in among(of_methods).items() if k.partition(".")[0] not in _OF_THE_TASK
        }
        stages = {
            group: options.get(f"{group}.name") for group in ("estimator", "model") if options
        }
        tuned = (
            f"tuned ({', '.join(entry.config['search']['space'])})"
            if "search" in entry.config
            else ""
        )
        shown = {
            k: Path(v).name if k == "data.path" and isinstance(v, str) else v
            for k, v in entry.options.items()
        }
        entry.label, entry.method = (
            " ".join(
                [*(f"{key}={value}" for key, value in (parts or stages).items()), tuned]
            ).strip()
            for parts in (shown, method)
        )


def find_baseline(entries: list[Entry], given: Sequence[str]) -> str:
    """Return the one method that has those KEY=VALUE options."""
    wanted = dict(word.partition("=")[::2] for text in given for word in text.split())
    methods = {entry.method for entry in entries if entry.metrics}
    if (name := " ".join(given)) in methods:
        return name
    found = {entry.method for entry in entries if entry.metrics and entry.matches(wanted)}
    if len(found) != 1:
        raise UsageError(
            f"--baseline {name} fits {len(found)} of the methods, and must fit one. Give the "
            f"options of one of these: {'; '.join(sorted(found or methods)[:20])}."
        )
    return found.pop()


def paired_test(metrics: dict[str, Any]) -> str:
    return (
        "Wilcoxon across subjects"
        if metrics["compare_by"] == "subjects"
        else "corrected resampled t-test"
    )


def _test_against(group: list[Entry], metric: str, baseline: str | None) -> None:
    """Without a baseline any run could have come first, so the correction is over all pairs."""
    reference = next((i for i, entry in enumerate(group) if baseline in (None, entry.method)), None)
    if reference is None:
        for entry in group:
            entry.note = "The baseline has no finished run on these splits."
        return
    first, by = group[reference].metrics, group[reference].metrics["compare_by"]
    values = [np.array([row[metric] for row in entry.metrics[by]], float) for entry in group]
    pairs = [(reference, other) for other in range(len(group)) if other != reference]
    pairs += [] if baseline else combinations(range(1, len(group)), 2)
    p_values = {}
    for one, other in pairs:
        differences = values[other] - values[one]
        differences = differences[np.isfinite(differences)]
        if one == reference and len(differences):
            group[other].difference = float(differences.mean())
        if len(differences) < 2:
            group[other].note = f"Fewer than two {by} have this score, so there is no test."
        elif by == "subjects":
            p_values[one, other] = wilcoxon_test(differences)
            if (least := min(1, len(pairs) * 2 / 2 ** len(differences))) > 0.05:
                group[other].note = (
                    f"With {len(differences)} people and {len(pairs)} comparisons, p cannot fall "
                    f"below {least:.2g}." + " Name one method with --baseline." * (not baseline)
                )
        else:
            p_values[one, other] = corrected_t_test(differences, first["test_to_train"])
    for (one, other), p in zip(p_values, holm(np.array([*p_values.values()])), strict=True):
        if one == reference and first.get("can_claim", True):
            group[other].p_value = group[other].p_holm = float(p)
        elif one == reference:
            group[other].note = "The design allows no claim, so there is no test. See the cautions."


def rank(entries: list[Entry], metric: str | None, baseline: str | None = None) -> Leaderboard:
    """Rank the runs. Those on different data or splits go into separate groups."""
    groups: dict[tuple[str, str], list[Entry]] = {}
    for entry in entries:
        if entry.metrics:
            groups.setdefault(
                (entry.metrics["data_hash"], entry.metrics["splits_hash"]), []
            ).append(entry)
    board = Leaderboard(
        metric, list(groups.values()), [e for e in entries if not e.metrics], baseline
    )
    for group in board.groups:
        name = board.metric_of(group[0])
        group.sort(key=lambda entry: -SCORES[name].sign * (entry.metrics[name] or 0))
        _test_against(group, name, baseline)
    return board
