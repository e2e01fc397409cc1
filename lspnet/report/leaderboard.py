"""The leaderboard of several runs, as a table and as a page."""

from typing import Any

from lspnet.evaluation.config import SCORES as OF_CLASSES
from lspnet.runs.comparison import Entry, Leaderboard, paired_test
from lspnet.runs.summary import Summary, spans_groups
from lspnet.targets.scoring import SCORES

from .page import Page, Section, panels, short
from .run import interval_text
from .summary import summary_sections

_MAX_DRAWN = 40


def leaderboard_rows(board: Leaderboard) -> tuple[list[str], list[list[Any]]]:
    names = [n for n in SCORES if any(n in group[0].metrics for group in board.groups)]
    names = names or list(OF_CLASSES)
    header = ["rank", "run", "label", "estimator", "model", "status", *names]
    header += [
        "interval_low",
        "interval_high",
        "p_value",
        "p_holm",
        "group",
        "difference",
        "better_than_chance",
        "fit_seconds",
        "note",
    ]
    entries = [*(entry for group in board.groups for entry in group), *board.failed]
    swept = [
        key for key in dict.fromkeys(k for e in entries for k in e.options) if key not in header
    ]

    def row(entry: Entry, rank: int | None, group: int | None) -> list[Any]:
        stages = [entry.config.get(name, {}).get("name") for name in ("estimator", "model")]
        scores = [entry.metrics.get(name) for name in names]
        intervals = entry.metrics.get("intervals")
        interval = intervals[board.metric_of(entry)] if intervals else [None, None]
        tests = [entry.p_value, entry.p_holm]
        return [
            rank,
            entry.run,
            entry.label,
            *stages,
            entry.status,
            *scores,
            *interval,
            *tests,
            group,
            entry.difference,
            entry.metrics.get("better_than_chance"),
            entry.seconds,
            entry.note,
            *map(entry.options.get, swept),
        ]

    rows = [
        row(e, rank, n)
        for n, group in enumerate(board.groups, 1)
        for rank, e in enumerate(group, 1)
    ]
    return header + swept, rows + [row(entry, None, None) for entry in board.failed]


def _ranking(group: list[Entry], metric: str, title: str, baseline: str | None) -> Section:
    is_named = len({entry.method for entry in group}) == len(group) > 1
    labels = {entry.run: entry.method if is_named else entry.label for entry in group}
    rows = [
        [
            rank,
            labels[e.run],
            e.metrics[metric],
            interval_text(e.metrics["intervals"][metric]),
            e.p_holm,
            e.run,
        ]
        for rank, e in enumerate(group, 1)
    ]
    drawn = [entry for entry in group[:_MAX_DRAWN] if entry.metrics[metric] is not None]
    figure, (axes,) = panels(size=(7.5, 1.2 + 0.28 * len(drawn)))
    for place, entry in enumerate(drawn):
        axes.plot(entry.metrics["intervals"][metric], [place, place], color="C0")
        axes.plot(entry.metrics[metric], place, "o", color="C0")
    axes.axvline(
        group[0].metrics["chance"][metric] or 0, color="black", linestyle="--", label="Chance"
    )
    axes.set_yticks(range(len(drawn)), [short(labels[entry.run], 48) for entry in drawn])
    axes.set(xlabel=f"{SCORES[metric].title}, with its 95 % interval", ylim=(len(drawn), -1))
    axes.legend(loc="upper left")
    over = (
        "the number of runs"
        if baseline
        else "all pairs of runs, since any of them could have come first"
    )
    text = (
        f"p compares each run with {baseline or 'the first'} on identical splits "
        f"({paired_test(group[0].metrics)}), and is corrected for {over}."
    )
    notes = list(dict.fromkeys(entry.note for entry in group if entry.note))
    header = ["Rank", "Run", SCORES[metric].title, "95 % interval", "p (Holm)", "Folder"]
    cautions = {c["text"]: None for entry in group for c in entry.metrics.get("cautions", [])}
    return Section(title, text, header, rows, figure, notes + list(cautions)[:5])


def leaderboard_page(board: Leaderboard, summary: Summary | None) -> Page:
    several = len(board.groups) > 1
    spans = several and summary and spans_groups(board)
    sections = summary_sections(summary) if summary and spans else []
    for number, group in enumerate(board.groups, 1):
        shared = [
            word for word in group[0].label.split() if all(word in e.label.split() for e in group)
        ]
        title = f"Ranking {number}" if several else "Ranking"
        section = _ranking(group, board.metric_of(group[0]), title, board.baseline)
        section.text = f"{' '.join(shared)}: " * bool(several and shared) + section.text
        section.is_detail = bool(spans)
        section.figure = None if spans else section.figure
        sections.append(section)
    if board.failed:
        rows = [[entry.label, entry.status, entry.run] for entry in board.failed]
        sections.append(Section("Not finished", header=["Run", "Status", "Folder"], rows=rows))
    if summary and spans and len(summary.methods) == 1:
        headline, verdict = summary.methods[0].name, "summary.csv and summary.tex hold the table."
    elif summary and spans:
        headline = f"Best mean rank: {summary.methods[0].name}"
        verdict = (
            "summary.csv and summary.tex hold the table. The best of many scores is a little high."
        )
    elif several:
        headline = f"{len(board.groups)} rankings"
        verdict = "Their data or splits differ, so runs are compared within a ranking only."
    elif board.groups:
        best, *others = board.groups[0]
        headline = f"Best: {best.label}"
        n_worse = sum(entry.p_holm is not None and entry.p_holm < 0.05 for entry in others)
        verdict = (
            f"It is better than {n_worse} of the {len(others)} others at the 5 % level. The best "
            "of many scores is a little high: confirm it on new trials, or use lspnet tune."
        )
        if board.baseline:
            n_other = sum((entry.p_holm or 1) < 0.05 for entry in board.groups[0])
            verdict = f"{n_other} run(s) differ from {board.baseline} at the 5 % level."
        verdict = verdict if others else "No other run has finished."
    else:
        headline, verdict = "No run has finished", ""
    return Page("lspnet leaderboard", headline, verdict, sections)
