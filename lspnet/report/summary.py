"""The table of methods by data sets, as CSV, LaTeX and a page, and its forest plot."""

import re
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from lspnet.runs.summary import Method, Summary
from lspnet.targets.scoring import SCORES

from .page import Section, format_cell, interval_text, panels, short

_MOST_PANELS = 12
_IN_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_IN_LATEX |= {
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
    "–": "--",
    "²": "$^2$",
}


def _seconds(method: Method) -> float | None:
    """Return the time of its folds' fits, summed over the data sets, for one seed."""
    times = [np.array([e.seconds for e in runs.values()], float) for runs in method.runs.values()]
    return float(total) if np.isfinite(total := sum(seeds.mean() for seeds in times)) else None


def summary_rows(summary: Summary) -> tuple[list[str], list[list[Any]]]:
    """Return the content of summary.csv."""
    firsts = {m.name: next(iter(next(iter(m.runs.values())).values())) for m in summary.methods}
    swept = list(
        dict.fromkeys(k for e in firsts.values() for k in e.options if f"{k}=" in e.method)
    )
    header = ["method", *swept, "mean_rank", "effect", "low", "high", "p", "p_uncorrected"]
    header += [title for name in summary.metrics for title in (name, f"{name} sd")]
    rows = []
    for method in summary.methods:
        effect, row = (
            method.pooled,
            [method.name, *map(firsts[method.name].options.get, swept), method.mean_rank],
        )
        if effect:
            row += [effect.difference, *effect.interval, method.p_value, effect.p_value]
        else:
            row += [0.0 if method.name == summary.baseline else None, *[None] * 4]
        for scores in (summary.scores(method, name) for name in summary.metrics):
            row += [
                scores.mean() if len(scores) else None,
                scores.std(ddof=1) if len(scores) > 1 else None,
            ]
        note = "the baseline" if method.name == summary.baseline else " ".join(method.notes)
        rows.append([*row, _seconds(method), note])
    return [*header, "fit_seconds", "note"], rows


def _shown(summary: Summary) -> tuple[list[str], list[list[str]]]:
    def cell(scores: np.ndarray) -> str:
        spread = f" ± {scores.std(ddof=1):.3f}" if len(scores) > 1 else ""
        return f"{scores.mean():.3f}{spread}" if len(scores) else "–"

    rows = []
    for method in summary.methods:
        effect, seconds = method.pooled, _seconds(method)
        text = "baseline" if method.name == summary.baseline else "–"
        rows.append(
            [
                method.name,
                *(cell(summary.scores(method, name)) for name in summary.metrics),
                "–" if method.mean_rank is None else f"{method.mean_rank:.2f}",
                f"{effect.difference:+.3f} ({interval_text(effect.interval)})" if effect else text,
                format_cell(method.p_value),
                "–" if seconds is None else f"{seconds:.3g}",
            ]
        )
    return [
        "Method",
        *summary.metrics,
        "Mean rank",
        "Effect (95 % interval)",
        "p",
        "Fits (s)",
    ], rows


def latex_table(summary: Summary) -> str:
    """It needs the package booktabs. Users' names stay text."""

    def line(cells: list[str]) -> str:
        def escaped(match: re.Match[str]) -> str:
            return _IN_LATEX.get(match[0], f"\\{match[0]}")

        texts = (re.sub(r"[\\~^<>|±–²#$%&_{}]", escaped, " ".join(cell.split())) for cell in cells)
        return "{}" * cells[0].startswith(("[", "*")) + " & ".join(texts) + r" \\"

    header, rows = _shown(summary)
    start = rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}"
    lines = [start, r"\toprule", line(header), r"\midrule", *map(line, rows), r"\bottomrule"]
    return "\n".join([*lines, r"\end{tabular}", ""])


def forest_figure(summary: Summary) -> Figure:
    methods = [method for method in summary.methods if method.pooled][:_MOST_PANELS]
    names = [*(short(name) for name in summary.metrics), "Pooled"]
    columns = 2 if len(methods) == 4 else 3
    figure, axes = panels(
        len(methods), columns, (3.3, 1.2 + 0.26 * len(names)), sharex=True, sharey=True
    )
    for panel, method in zip(axes, methods, strict=True):
        for place, effect in enumerate([*map(method.effects.get, summary.metrics), method.pooled]):
            if effect:
                colour, marker = ("C1", "D") if place == len(names) - 1 else ("C0", "o")
                panel.plot(effect.interval, [place, place], color=colour)
                panel.plot(effect.difference, place, marker, color=colour)
        panel.axvline(0, color="black", linestyle="--", lw=1)
        panel.locator_params(axis="x", nbins=4)
        panel.set_yticks(range(len(names)), names)
        panel.set(
            title=short(method.name, 38),
            xlabel="Gain over the baseline",
            ylim=(len(names) - 0.4, -0.6),
        )
    figure.suptitle(f"Against {short(summary.baseline, 60)}")
    return figure


def summary_sections(summary: Summary) -> list[Section]:
    titles = " or ".join(dict.fromkeys(SCORES[name].title for name in summary.metrics.values()))
    over = (
        "all pairs of methods, since any could have come first"
        if summary.is_chosen_afterwards
        else "the number of methods"
    )
    text = f"{titles}: the mean ± the standard deviation over the seeds, which add no evidence."
    if len(summary.methods) > 1:
        text += (
            f" The effect is the gain over {summary.baseline}, pooled over the data sets by the "
            f"roots of their numbers of people. p is two-sided, and corrected for {over}. It says "
            "whether a method is better on these sets, and not whether it will be on the next."
        )
    notes = list(dict.fromkeys(note for method in summary.methods for note in method.notes))
    if len(set(summary.metrics.values())) > 1:
        notes.append("The sets have different scores. Read the pooled effect's sign, not its size.")
    sections = [
        Section(f"Methods by data sets: {titles}", text, *_shown(summary), warnings=notes[:8])
    ]
    if any(method.pooled for method in summary.methods):
        sections.append(
            Section("Forest plot", "Each line is a 95 % interval.", figure=forest_figure(summary))
        )
    return sections
