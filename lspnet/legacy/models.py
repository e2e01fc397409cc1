"""Brings the content of an older model.pt to today's format."""

from typing import Any

from .filters import with_former_filter


def migrate(content: dict[str, Any]) -> dict[str, Any]:
    """Options that later formats added have the earlier behaviour as their default."""
    if content["format_version"] < 2:
        content["input"]["cleaning"] = {}
    if content["format_version"] < 3:
        content["stages"]["preprocess"] = with_former_filter(content["stages"]["preprocess"])
    return content
