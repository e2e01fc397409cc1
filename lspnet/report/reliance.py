"""The channels, bands and times that the model depends on."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lspnet.targets.base import Words

from .page import Section, panels, short
from .scalp import draw_map, scalp

_MAX_BARS = 12
_TITLES = {"channels": "Channels", "bands": "Band (Hz)", "times": "Time (s)"}


def _name(part: Mapping[str, Any]) -> str:
    if "channels" in part:
        return short(", ".join(part["channels"]), 18)
    start, stop = (part["low"], part["high"]) if "low" in part else (part["start"], part["stop"])
    return f"{round(start, 3):.3g}–{stop:.3g}"


def reliance_sections(metrics: Mapping[str, Any], words: Words) -> list[Section]:
    if not (reliance := metrics["reliance"]):
        return []
    falls = {name: p["fall"] for p in reliance.get("channels", []) for name in p["channels"]}
    placed, info = scalp(list(falls)) if len(falls) > 3 else ([], None)
    n_panels = len(reliance) + bool(placed)
    figure, grid = panels(n_panels, 2 if n_panels == 4 else 3, (3.9 if n_panels == 4 else 3.1, 2.9))
    for axes, (kind, parts) in zip(grid[bool(placed) :], reliance.items(), strict=True):
        if kind == "channels":
            parts = sorted(parts, key=lambda part: -part["fall"])[:_MAX_BARS]
        errors = [part["standard_error"] for part in parts]
        axes.barh(range(len(parts)), [p["fall"] for p in parts], xerr=errors, error_kw={"lw": 0.8})
        axes.set_yticks(range(len(parts)), map(_name, parts))
        axes.axvline(0, color="black", lw=0.8)
        axes.set(title=_TITLES[kind], xlabel=f"Fall in {words.fall}", ylim=(len(parts) - 0.5, -0.5))
    if placed:
        values = np.array(list(falls.values()))[placed]
        drawn = draw_map(grid[0], values, info, abs(values).max() or 1)
        figure.colorbar(drawn, ax=grid[0], label=f"Fall in {words.fall}", shrink=0.8)
    text = (
        f"One part of a held-out trial is swapped for that of a trial with another {words.noun}. "
        f"The bars show the fall in {words.fall}, ± one standard error. A model may "
        "depend on a channel only to cancel noise."
    )
    if not metrics["better_than_chance"]:
        text += " This model is not shown to beat chance, so do not interpret them."
    title = "What carries the answer (permutation importance)"
    return [Section(title, text, figure=figure, name="what_carries_the_answer")]
