"""Sections on the course of the recordings: context, events, nights and causal filters."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from lspnet.data.meaning.sleep import sleep_stage
from lspnet.targets.scoring import SCORES

from .page import COLOURS, Section, format_cell, guarded, panels, short

_ROWS_A_FIGURE, _MAX_FIGURES, _MAX_NIGHTS = 60, 10, 6
_BARS = {
    "covered": ("Decided", "0.88", -0.4, 0.8),
    "true": ("True", COLOURS[0], -0.4, 0.4),
    "detected": ("Detected", COLOURS[1], 0.0, 0.4),
}
_EVENT_TITLES = {
    "n_events": "Events",
    "sensitivity": "Sensitivity",
    "precision": "Precision",
    "f1": "F1",
    "false_alarms_per_day": "False alarms a day",
    "latency": "Latency (s)",
    "background_hours": "Hours of background",
}
_NIGHT_TITLES = {
    "time_in_bed": "Time in bed (min)",
    "total_sleep_time": "Total sleep time (min)",
    "sleep_efficiency": "Sleep efficiency (%)",
    "sleep_onset_latency": "Sleep onset latency (min)",
    "rem_latency": "REM latency (min)",
    "wake_after_sleep_onset": "Wake after sleep onset (min)",
    "kappa": "Cohen's kappa",
}
_DEPTHS = ("wake", "REM", "N1", "N2", "N3")


def night_title(key: str) -> str:
    return _NIGHT_TITLES.get(key, f"{key} (min)")


def event_line(events: Mapping[str, Any]) -> str:
    return (
        f"By events ({events['event']}): F1 {format_cell(events['f1'])}, sensitivity "
        f"{format_cell(events['sensitivity'])}, {events['false_alarms_per_day']:.3g} false alarms "
        f"a day in {events['background_hours']:.3g} hours of background."
    )


def delay_text(causal: Mapping[str, float]) -> str:
    return (
        f"They use past samples only, and delay a rhythm of {causal['frequency']:.3g} Hz by "
        f"{1000 * causal['delay']:.0f} ms. After a gap they take {causal['settling']:.2g} s to "
        "settle. A change of rate adds about two samples of the lower rate."
    )


def timeline_figure(timelines: Sequence[Mapping[str, Any]]) -> Figure:
    names = list(dict.fromkeys(own["recording"] for own in timelines))
    figure, (axes,) = panels(size=(9, 1.3 + 0.22 * len(names)))
    kinds = {key: bar for key, bar in _BARS.items() if key in timelines[0]}
    for timeline in timelines:
        for key, (_, colour, offset, height) in kinds.items():
            spans = [(start / 60, (stop - start) / 60) for start, stop in timeline[key]]
            place = (names.index(timeline["recording"]) + offset, height)
            axes.broken_barh(spans, place, color=colour, linewidth=0.6)  # an edge keeps it visible
    axes.set_yticks(range(len(names)), [short(name, 32) for name in names], fontsize=7)
    axes.set(xlabel="Time (min)", ylim=(len(names) - 0.4, -0.6))
    patches = [Patch(color=colour, label=label) for label, colour, *_ in kinds.values()]
    figure.legend(handles=patches, loc="outside upper right", ncols=3)
    return figure


def hypnogram_figure(nights: Sequence[Mapping[str, Any]]) -> Figure:
    """Each night has its name under ``recording``, and runs of stages as true or predicted."""
    figure, grid = panels(len(nights), 1, (9, 2))
    for axes, night in zip(grid, nights, strict=True):
        sides = [side for side in ("predicted", "true") if side in night]
        names = {name for side in sides for name in night[side]["hypnogram"][0]}
        order = sorted(names, key=lambda name: ((*_DEPTHS, None).index(sleep_stage(name)), name))
        for side, colour in zip(sides, COLOURS[1::-1], strict=False):
            stages, starts, stops = night[side]["hypnogram"]
            is_broken = np.r_[np.subtract(starts[1:], stops[:-1]) > 1e-6, False]
            times = np.c_[starts, stops, np.where(is_broken, np.nan, stops)].ravel() / 3600
            depths = np.repeat([order.index(stage) for stage in stages], 3) - 0.1 * (side == "true")
            axes.plot(times, depths, color=colour, lw=1, label=side.capitalize())
        axes.set_yticks(range(len(order)), [short(name, 16) for name in order])
        axes.set(title=short(night["recording"], 60), ylim=(len(order) - 0.6, -0.5))
    grid[-1].set(xlabel="Time (h)")
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    return figure


def _context_section(metrics: Mapping[str, Any]) -> Section:
    context, alone = metrics["context"], metrics["without_context"]
    seconds = ", ".join(f"{own:.3g}" for own in context["seconds"][:20])
    text = (
        f"With context={context['direction']}, each output is averaged with those of its "
        f"neighbours. The folds chose time constants of {seconds} s on held-out training "
        "recordings, where 0 means that it did not help. The verdict rests on the outputs without "
        "context, so the order of the labels cannot earn it."
    )
    rows = [[SCORES[name].title, metrics[name], alone[name]] for name in alone["chance"]]
    return Section("Context", text, ["Score", "With context", "Without context"], rows)


def _event_section(events: Mapping[str, Any]) -> list[Section]:
    figure, (axes,) = panels(size=(5, 3))
    curve = {key: np.array(values, float) for key, values in events["curve"].items()}
    axes.plot(curve["false_alarms_per_day"], curve["sensitivity"], ".-", label="Other thresholds")
    axes.plot(events["false_alarms_per_day"], events["sensitivity"] or 0, "o", label="As chosen")
    axes.set(xlabel="False alarms a day", ylabel="Sensitivity", ylim=(0, 1.05))
    most = max(1, *curve["false_alarms_per_day"], events["false_alarms_per_day"])
    axes.set_xlim(-0.03 * most, 1.05 * most)  # without any false alarm, it would centre on zero
    axes.legend(loc="lower right")
    hours = events["background_hours"]
    text = (
        f"Events of {short(events['event'])} are scored by SzCORE's rules, and the scores are "
        "averaged over people. Each fold chose its threshold and least duration on held-out "
        "training recordings. The latency runs from the onset until the alarm is raised. The rate "
        f"of false alarms rests on {hours:.3g} hours of background."
    )
    if hours and not events["n_false"]:
        text += f" With none in so long, it could still be {72 / hours:.3g} a day."
    people = [row for row in events["subjects"] if row["subject"]]
    rows = [[row.get("subject", "All"), *map(row.get, _EVENT_TITLES)] for row in (events, *people)]
    rows = [[name, round(n_events or 0), *rest] for name, n_events, *rest in rows]
    return [Section("Events", text, ["Subject", *_EVENT_TITLES.values()], rows, figure)]


def _timeline_section(timelines: Sequence[Mapping[str, Any]], title: str) -> list[Section]:
    return [Section(title, figure=timeline_figure(timelines))]


def _night_section(metrics: Mapping[str, Any]) -> list[Section]:
    nights = metrics["nights"]
    rows = []
    for key in list(nights[0]["true"])[1:]:  # after the hypnogram
        both = np.array(
            [[night[side][key] for side in ("true", "predicted")] for night in nights], float
        )
        if len(both := both[np.isfinite(both).all(1)]):
            rows.append(
                [night_title(key), *both.mean(0).tolist(), float(abs(np.diff(both)).mean())]
            )
    text = (
        f"Cohen's kappa is {format_cell(metrics['kappa'])}. The table averages the tested parts of "
        f"{len(nights)} recording(s), and the figure shows up to {_MAX_NIGHTS}. "
        "metrics.json holds all."
    )
    header = ["Statistic", "True", "Predicted", "Mean absolute error"]
    return [Section("Hypnograms", text, header, rows, hypnogram_figure(nights[:_MAX_NIGHTS]))]


def along_sections(metrics: Mapping[str, Any]) -> list[Section]:
    sections = [_context_section(metrics)] if "context" in metrics else []
    if "causal" in metrics:
        sections.append(Section("Causal filters", delay_text(metrics["causal"])))
    if events := metrics.get("events"):
        sections += guarded("Events", partial(_event_section, events))
        timelines = events["timelines"][: _ROWS_A_FIGURE * _MAX_FIGURES]
        for number, start in enumerate(range(0, len(timelines), _ROWS_A_FIGURE), 1):
            title = "Timelines" if number == 1 else f"Timelines {number}"
            own = timelines[start : start + _ROWS_A_FIGURE]
            sections += guarded(title, partial(_timeline_section, own, title))
    if "nights" in metrics:
        sections += guarded("Hypnograms", partial(_night_section, metrics))
    return sections
