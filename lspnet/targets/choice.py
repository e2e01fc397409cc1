"""The one place that decides which kind of target there is."""

from collections.abc import Mapping, Sequence
from typing import Any

from .base import Target
from .classes import Classes
from .number import Number


def make_target(class_names: Sequence[str], name: str | None = None) -> Target:
    """``name`` is that of data.target."""
    return Number(name) if name else Classes(class_names)


def stored_target(content: Mapping[str, Any]) -> Target:
    """Return the target of a saved model."""
    return Number(**content["number"]) if "number" in content else Classes(content["class_names"])
