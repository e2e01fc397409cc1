"""Tells what a user chose from what is a default, whichever of Hydra's files it came from.

Hydra merges all its files alike. lspnet must know more: a default gives way to a saved network or
to another stage, and a choice without an effect is refused.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import yaml
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.config_repository import ConfigRepository
from hydra._internal.config_search_path_impl import ConfigSearchPathImpl
from hydra.types import RunMode
from omegaconf import OmegaConf

from lspnet.presets import CONF, group_options

# What an experiment sets of these is a preset: it yields to the command line and to model.init.
_OF_A_PRESET = ("preprocess", "spatial", "estimator", "features", "evaluation")


class _File(NamedTuple):
    is_experiment: bool
    keys: list[tuple[str, str]]  # the group and option of each value that is no shipped default
    named: list[str]  # the groups for which it picks another file than the shipped one does


def _files(settings: Any, overrides: Sequence[str]) -> Iterator[_File]:
    """Read the files that Hydra merged. Version 1.3, to which lspnet keeps, has no public way."""
    search_path, config_name = ConfigSearchPathImpl(), settings.job.config_name
    for source in settings.runtime.config_sources:
        search_path.append(source.provider, f"{source.schema}://{source.path}")
    tasks = [word for word in overrides if not word.lstrip("+~").startswith("hydra")]
    repository = ConfigRepository(search_path)
    entry: Any
    for entry in (
        ConfigLoaderImpl(search_path)
        .compute_defaults_list(config_name, tasks, RunMode.RUN)
        .defaults
    ):
        if entry.config_path.startswith("hydra/"):
            continue
        found: Any = repository.load_config(entry.config_path)
        content: Any = OmegaConf.to_container(found.config)
        is_experiment = entry.config_path.startswith("experiment/")
        path, shipped = (CONF / entry.config_path).with_suffix(".yaml"), {}
        if path.is_file() and not entry.config_path.startswith(("experiment/", "data/")):
            shipped = yaml.safe_load(path.read_text("utf-8"))
        usual = [item for item in shipped.get("defaults", ()) if isinstance(item, dict)]
        picks = [
            (item.group.lstrip("/"), item.value)
            for item in found.defaults_list or ()
            if hasattr(item, "group")
        ]
        named = [
            g
            for g, name in picks
            if {g: name} not in usual and {f"override {g}": name} not in usual
        ]
        for part in reversed(entry.package.split(".") if entry.package else []):
            content, shipped = {part: content}, {part: shipped}
        keys = []
        for group, value in content.items():
            if isinstance(value, dict) and isinstance(before := shipped.get(group, {}), dict):
                keys += [(group, k) for k, v in value.items() if k not in before or before[k] != v]
            elif group not in shipped or shipped[group] != value:
                keys.append((group, ""))
        yield _File(is_experiment, keys, named)


def chosen_options(
    config: Mapping[str, Any], overrides: Sequence[str], settings: Any
) -> dict[str, Any]:
    """Return the arguments of `compose`, with the values that Hydra read.

    ``settings`` are Hydra's own. The entry ``experiment`` holds the options of a preset.
    """
    choices, chosen, preset = dict(settings.runtime.choices), dict[str, Any](), dict[str, Any]()
    typed = [word.partition("=")[0].lstrip("+~").partition(".") for word in overrides]
    replaced = {group for group, _, option in typed if not option}

    def take(into: dict[str, Any], group: str, option: str) -> None:
        if group not in config or group == "experiment":
            return
        if option and isinstance(config[group], dict):
            if (option := option.partition(".")[0]) in config[group]:
                into.setdefault(group, {})[option] = config[group][option]
        elif group not in choices:
            into[group] = config[group]
        elif choices[group] in group_options(group) and group != "data":  # else its entries count
            into.setdefault(group, {}).setdefault("name", choices[group])

    for file in _files(settings, overrides):
        is_preset = file.is_experiment
        for group in set(file.named) - replaced:
            take(preset if is_preset and group in (*_OF_A_PRESET, "model") else chosen, group, "")
        for group, option in file.keys:
            yields = is_preset and (
                group in _OF_A_PRESET or (group in replaced and group in choices)
            )
            take(preset if yields else chosen, group, option)
    for group, _, option in typed:
        take(chosen, group, option)
    for group, options in preset.items():  # for a default stage, they are options like any other
        if "name" not in options and group in choices.keys() - replaced:
            chosen[group] = options | chosen.get(group, {})
    if chosen.get("data", {}).get("path") and "name" not in chosen["data"]:
        chosen["data"]["name"] = "files"
    return {"experiment": preset or None, **chosen}
