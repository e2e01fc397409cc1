"""The config folder, and the stages of its presets for callers that do not use Hydra."""

from pathlib import Path
from typing import Any

import yaml

from lspnet.errors import unknown

_PACKAGE = Path(__file__).parent
# The wheel carries conf inside the package; a checkout has it beside.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"


def group_options(group: str) -> list[str]:
    return sorted(file.stem for file in (CONF / group).glob("*.yaml"))


def preset(name: str) -> dict[str, dict[str, Any]]:
    """The name and options that ``experiment=name`` sets for each group."""
    if name not in group_options("experiment"):
        raise unknown("experiment", name, group_options("experiment"))
    groups = yaml.safe_load((CONF / "experiment" / f"{name}.yaml").read_text("utf-8"))
    for entry in groups.pop("defaults"):
        for key, choice in entry.items():
            groups.setdefault(key.removeprefix("override /"), {})["name"] = choice
    return groups
