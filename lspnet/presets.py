"""Merges the defaults, a preset and the options of a user. Commands and calls all come here."""

from collections.abc import Mapping
from copy import deepcopy
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from lspnet.errors import UsageError, unknown
from lspnet.objects import TARGET
from lspnet.storage import as_plain

_PACKAGE = Path(__file__).parent
# The wheel carries conf inside the package; a checkout has it beside.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"

Choice = str | Mapping[str, Any] | None  # a name, or a name and options
Options = dict[str, Any]
OBJECT = "object"  # the key of what a user hands over in place of a name
# The options that only some splits use.
OF_SOME_SPLITS = {
    "test_size": ("holdout",),
    "folds": ("kfold", "cross_subject", "cross_session", "cross_dataset"),
}
_TAKE_OBJECTS = ("optimizer", "scheduler", "augment", "logger")


def group_options(group: str) -> list[str]:
    return sorted(file.stem for file in (CONF / group).glob("*.yaml"))


_parsed = cache(yaml.safe_load)


def _read(file: Path) -> tuple[Options, dict[str, str]]:
    """Return a file's options with those that it includes, and its choice for each group."""
    options, choices = deepcopy(_parsed(file.read_text("utf-8"))), dict[str, str]()
    for entry in options.pop("defaults", []):
        if isinstance(entry, dict):
            choices |= {key.removeprefix("override "): name for key, name in entry.items()}
        elif entry.endswith("@_here_"):
            options = _read(file.parent / entry.replace("@_here_", ".yaml"))[0] | options
    options.pop("hydra", None)
    choices = {group.lstrip("/"): name for group, name in choices.items() if name}
    return options, {group: name for group, name in choices.items() if "/" not in group}


@cache
def default_stage(step: str) -> str | None:
    """Return the stage of a pipeline that names none. Only runs join channels by default."""
    fixed = {"preprocess": "standard", "features": "power"}
    return fixed.get(step) or _read(CONF / "train.yaml")[1].get(step)


def preset(name: str) -> dict[str, Options]:
    """Return the name and options that ``experiment=name`` sets for each group."""
    if name not in group_options("experiment"):
        raise unknown("experiment", name, group_options("experiment"))
    groups, choices = _read(CONF / "experiment" / f"{name}.yaml")
    for group, choice in choices.items():
        groups.setdefault(group, {})["name"] = choice
    return groups


def as_options(group: str, choice: Any) -> Options:
    if choice is None or isinstance(choice, str):
        return {"name": choice} if choice else {}
    if not isinstance(choice, Mapping):
        if group in _TAKE_OBJECTS:
            return {OBJECT: choice}
        raise UsageError(f"{group}={choice!r} is not valid. Give a name, or a dict of options.")
    return as_plain(dict(choice))


def train_options(experiment: str | Mapping[str, Options] | None = None, **given: Any) -> Options:
    """Return the config that ``lspnet train`` composes from a preset and these choices.

    An option of the preset stays if the chosen stage has it too.
    """
    options, choices = _read(CONF / "train.yaml")
    of_preset = preset(experiment) if isinstance(experiment, str) else experiment or {}
    for group in {*choices, *(key for key, value in options.items() if isinstance(value, dict))}:
        own, suggested = as_options(group, given.pop(group, None)), of_preset.get(group, {})
        defaults = options.get(group, {})
        if group in _TAKE_OBJECTS and own.keys() & {OBJECT, TARGET}:
            defaults, suggested = {}, {}
        elif group in choices:
            name = own.pop("name", None) or suggested.get("name") or choices[group]
            is_shipped = name in group_options(group)
            defaults |= _read(CONF / group / f"{name}.yaml")[0] if is_shipped else {"name": name}
        is_suggested = group not in choices or suggested.get("name") == defaults.get("name", "")
        kept = {
            k: v for k, v in suggested.items() if is_suggested or (k in defaults and k != "name")
        }
        if group == "evaluation" and not is_suggested:
            kept = {k: v for k, v in kept.items() if name in OF_SOME_SPLITS.get(k, [name])}
        options[group] = defaults | kept | own
    options |= {step: own for step, own in of_preset.items() if step not in options}
    return options | as_plain({key: value for key, value in given.items() if value is not None})


def data_options(path: str | Path | None, options: Mapping[str, Any]) -> Options:
    """Return all `data.*` options. As on the command line, a path implies ``data=files``."""
    given = {"name": "files", "path": str(path)} if path is not None else {}
    return train_options(data={**given, **options})["data"]
