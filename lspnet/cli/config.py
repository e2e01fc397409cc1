"""From the command line to a plain config, with Hydra's errors put in the user's terms."""

import json
import re
import sys
from argparse import ArgumentParser
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import hydra
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from lspnet.errors import UsageError, unknown
from lspnet.plugins import load_plugins
from lspnet.presets import CONF, group_options, train_options

from . import COMMANDS
from .choices import chosen_options

_TEXT_KEYS = (
    *("data.path", "data.labels", "data.events_file", "data.marker", "data.subject_pattern"),
    *(
        "data.decimal",
        "data.target",
        "evaluation.event",
        "evaluation.positive",
        "stream",
        "markers",
        "publish",
    ),
    *("checkpoint", "output", "test.path", "model.init", "hydra.run.dir", "hydra.sweep.dir"),
)
_GROUP = re.compile(r"\+*([a-z_]+)=([\w,]+)")
# Under these, and beside a _target_, any key may be given without Hydra's plus sign.
_OPEN = ("trainer.", "tune.space.", "optimizer.", "scheduler.", "module.", "model.loss.", "test.")
_FOLDER_FLAG = ArgumentParser(add_help=False, allow_abbrev=False)
_FOLDER_FLAG.add_argument("--config-dir", "-cd")
_PLAIN = re.compile(r"[A-Za-z0-9_./*@+-]*")


def quote(text: str) -> str:
    """Text that Hydra reads back unchanged, whatever it holds."""
    if _PLAIN.fullmatch(text) and not re.fullmatch(
        r"(?i)null|true|false|nan|inf|0\d+|[\d_.e+-]*[_.e+][\d_.e+-]*|", text
    ):
        return text
    text = re.sub(r"(\\*)\$\{", r"\1\1\\${", text)
    return "'" + re.sub(r"(\\*)('|$)", lambda m: m[1] * 2 + ("\\'" if m[2] else ""), text) + "'"


def override(key: str, value: Any) -> str:
    """The argument that sets ``key`` to a number, a text, null or a list of them."""

    def written(item: Any) -> str:
        if isinstance(item, list):
            return f"[{','.join(map(written, item))}]"
        return quote(item) if isinstance(item, str) else json.dumps(item).removesuffix(".0")

    return f"{key}={written(value)}"


def normalise(arguments: Sequence[str]) -> list[str]:
    """Let users type what they mean: paths unquoted, any trainer key, data.path alone."""
    sweeping = bool({"-m", "--multirun"} & set(arguments))
    named = {m[1] for own in arguments if (m := re.match(r"\+*(\w+)\.(module\.)?_target_=", own))}
    overrides = []
    for argument in arguments:
        key, _, value = argument.partition("=")
        if argument == "hydra/launcher=submitit_slurm":  # the same launcher, with lspnet's defaults
            argument = "hydra/launcher=slurm"
        is_hydra_syntax = value.startswith(("'", '"')) or "${" in value or value == "null"
        is_hydra_syntax |= key == "data.path" and value[:1] + value[-1:] == "[]"
        if key in _TEXT_KEYS and value and not is_hydra_syntax and not (sweeping and "," in value):
            argument = f"{key}={quote(value)}"
        is_open = key.startswith(_OPEN) or ("." in key and key.partition(".")[0] in named)
        overrides.append(f"++{argument}" if is_open else argument)
    keys = [override.partition("=")[0].lstrip("+") for override in overrides]
    if "data.path" in keys and "data" not in keys:
        overrides.insert(keys.index("data.path"), "data=files")
    return with_other_stages(overrides)


def with_other_stages(overrides: Sequence[str]) -> list[str]:
    """Give Hydra a config for each stage that has no file here, made from its defaults.

    Return the overrides, in which a step that is not in the defaults has Hydra's mark for that.
    """
    known = train_options()
    asked = [m.groups() for m in map(_GROUP.fullmatch, overrides) if m]
    asked = [(key, name) for key, names in asked for name in names.split(",")]
    asked = [
        (k, n) for k, n in asked if isinstance(known.get(k, {}), dict) and n not in group_options(k)
    ]
    if not asked:
        return list(overrides)
    load_plugins()
    registry, added = getattr(sys.modules.get("lspnet.stages.base"), "REGISTRY", {}), set()
    for step, name in asked:
        if name in registry.get(step, ()):
            ConfigStore.instance().store(
                name, {"name": name, **registry[step][name]().options}, step
            )
            added |= {step} - known.keys()
    return [f"+{own}" if own.partition("=")[0] in added else own for own in overrides]


def plain(config: DictConfig) -> dict[str, Any]:
    return cast(dict[str, Any], OmegaConf.to_container(config, resolve=True))


def _explain(error: Exception, command: str, overrides: Sequence[str]) -> UsageError:
    text = str(error)
    if isinstance(error, MissingConfigException) and error.missing_cfg_file:
        group, _, name = error.missing_cfg_file.rpartition("/")
        if group == "hydra/launcher":
            return UsageError(
                f"The launcher {name} is not installed. joblib and submitit_slurm come with "
                "lspnet's 'cluster' extra: pip install '.[cluster]' in a checkout."
            )
        return unknown(group, name, group_options(group))
    if match := re.search(r"Could not override '([\w.]+)'", text):
        groups = [o.partition(",")[0] for o in overrides if (CONF / o.partition("=")[0]).is_dir()]
        known: Any = compose(command, groups)
        parent, _, _ = match[1].rpartition(".")
        if isinstance(known.get(parent), dict):
            return unknown("option", match[1], [f"{parent}.{key}" for key in known[parent]])
        return unknown("option", match[1], [*known, "experiment"])
    lines = [line.strip() for line in text.splitlines() if line.strip() and "http" not in line]
    return UsageError(
        f"The options could not be read: {' '.join(lines[:3])} Write each as KEY=VALUE, and quote "
        "lists for the shell: 'data.channels=[O1,O2]'. A sweep over a,b needs -m."
    )


@contextmanager
def explained(command: str, overrides: Sequence[str]) -> Iterator[None]:
    try:
        yield
    except (HydraException, OmegaConfBaseException) as error:
        raise _explain(error, command, overrides) from None


def compose(command: str, overrides: Sequence[str]) -> dict[str, Any]:
    """Return Hydra's config. For a command that trains, `train_config` has the last word."""
    return _composed(command, overrides)[0]


def _composed(command: str, overrides: Sequence[str]) -> tuple[dict[str, Any], list[str], Any]:
    """The config, the overrides that Hydra got, and its own settings."""
    GlobalHydra.instance().clear()
    flags, words = _FOLDER_FLAG.parse_known_args(overrides)
    if flags.config_dir:
        words = [
            f"hydra.searchpath=[{quote(f'file://{Path(flags.config_dir).absolute()}')}]",
            *words,
        ]
    with explained(command, words), hydra.initialize_config_dir(str(CONF), version_base="1.3"):
        whole = hydra.compose(command, words, return_hydra_config=True)
        _ = whole.hydra.run.dir  # a wrong interpolation is explained here
        config = plain(OmegaConf.masked_copy(whole, [str(k) for k in whole if k != "hydra"]))
        return config, words, whole.hydra


def read_choices(command: str, overrides: Sequence[str]) -> dict[str, Any]:
    """Return only what the user chose."""
    return chosen_options(*_composed(command, overrides))


def train_config(overrides: Sequence[str], command: str = "train") -> dict[str, Any]:
    """Return the config that `lspnet.evaluate` makes of the same choices."""
    from lspnet.pipeline import composing

    config, words, settings = _composed(command, overrides)
    chosen = chosen_options(config, words, settings)
    own = _composed(command, [])[0].keys() - train_options().keys() if command != "train" else ()
    chosen = {key: value for key, value in chosen.items() if key not in own}
    return config | composing.compose(is_run=command != "transform", **chosen)


def read_command(command: str, arguments: Sequence[str]) -> tuple[dict[str, Any], Path]:
    """For the commands that do not sweep. Answers --help and exits."""
    asks_for_help = bool({"--help", "-h"} & set(arguments))
    overrides = normalise([a for a in arguments if a not in ("--help", "-h")])
    config, _, settings = _composed(command, overrides)
    if asks_for_help:
        usage, purpose = COMMANDS[command]
        print(f"lspnet {command} {usage}\n  {purpose}\n\n{OmegaConf.to_yaml(config)}")
        sys.exit(0)
    return config, Path(settings.run.dir).expanduser()


def required(config: dict[str, Any], key: str, command: str) -> Path:
    if not config.get(key):
        raise UsageError(f"Give {key}: lspnet {command} {COMMANDS[command][0]}")
    return Path(str(config[key])).expanduser()
