"""Decides at the door whether a run of an older format goes on, or starts again."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lspnet.errors import UsageError, warn
from lspnet.evaluation.grouped import GroupedTrials
from lspnet.evaluation.overlap import Overlap
from lspnet.evaluation.splits import Split, make_splits
from lspnet.runs.config import RunConfig
from lspnet.runs.folder import ELSEWHERE, FORMAT_VERSION, RunFolder

from .filters import former_preprocess, with_interference
from .models import FORMER_OPTIONS

_FIRST_FORMAT = {"templates": 3, "harmonics": 4, "stimuli": 5}  # of the views of the stack


def admit(
    folder: RunFolder,
    config: RunConfig,
    trials: GroupedTrials,
    described: Callable[[RunConfig], dict[str, Any]] = RunConfig.as_options,
) -> RunConfig:
    """Return the config to work under. An older run keeps the stages that it began with."""
    stored = folder.read("run")
    if not stored or (version := stored["format_version"]) == FORMAT_VERSION:
        return config
    began = as_it_began(config, stored)
    folder.refuse_other_config(described(began))
    is_finished = any((folder.path / name).exists() for name in ("metrics.json", "tune.json"))
    differing = "trials" if stored["data_hash"] != trials.content_hash() else None
    is_search = "tune" in stored["config"]
    splits = [] if is_search else make_splits(trials, began.evaluation_config, began.seed)
    if not differing and not _has_these_splits(folder, version, trials, splits):
        differing = "splits"
    if differing:
        why = f"{folder.path} holds a run of format {version}, with different {differing}."
        if is_finished:
            raise UsageError(f"{why} It is finished, and its model still opens. {ELSEWHERE}")
        folder.start_again(why)
        return config
    if not is_finished:
        text = f"The run of format {version} continues from its finished folds."
        if epochs := sorted(
            folder.path.glob("epochs/[!.]*")
        ):  # their weights may mean another thing
            text += f" Fits that were cut off start anew; see {folder.set_aside(epochs)}."
        warn(text)
    return began


def as_it_began(config: RunConfig, stored: dict[str, Any]) -> RunConfig:
    if (version := stored["format_version"]) < 5:
        config = replace(config.with_power_alone(), preprocess=with_interference(config.preprocess))
        if (
            config.trainer.get("max_steps")
            and stored["config"].get("trainer", {}).get("max_epochs") is None
        ):
            config = replace(config, trainer=config.trainer | {"max_epochs": None})
        if config.evaluation_config.is_by_id:
            config = replace(config, evaluation=config.evaluation | {"stratify": False})
        if config.model.get("name") == "mlp" and not config.model.get("patience"):
            config = replace(config, model=config.model | {"patience": 15})
    model = (
        config.model | FORMER_OPTIONS.get(config.model.get("name", ""), {})
        if version < 4
        else config.model
    )
    views = [view for view in model.get("views", []) if _FIRST_FORMAT.get(view, 1) <= version]
    if views == stored["config"].get("model", {}).get("views"):  # the default has grown since
        model = {**model, "views": views}
    if version > 3:
        return replace(config, model=model)
    preprocess = former_preprocess(config.preprocess, version) | {"repair": False}
    return replace(config, preprocess=preprocess, model=model)


def _has_these_splits(
    folder: RunFolder, version: int, trials: GroupedTrials, splits: Sequence[Split]
) -> bool:
    """Older folds list their test trials alone, so the rest follows from that format's rules."""
    folds = {int(file.stem) for file in folder.path.glob("folds/[0-9]*.json")}
    for number in folds:
        tested = (folder.read(f"folds/{number}") or {}).get("test", [])
        if number > len(splits) or not np.array_equal(tested, splits[number - 1].test):
            return False
    if version > 2:
        return True
    overlap = Overlap(trials)
    if (folder.path / "search.db").exists():  # it has no folds to compare
        return trials.groups is None and not overlap.exists
    for split in (splits[number - 1] for number in folds):
        rest = trials.subjects == split.subject if split.subject else np.ones(len(trials), bool)
        then = np.setdiff1d(np.flatnonzero(rest), split.test)
        then = overlap.apart_from(then, split.test) if version == 2 else then
        if not split.new_subjects and not np.array_equal(then, split.train):
            return False
    return True
