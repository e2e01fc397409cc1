"""The leaderboard of several runs, as a table and as a page."""

from typing import Any

from lspnet.evaluation.config import SCORES as OF_CLASSES
from lspnet.runs.comparison import Entry, Leaderboard, paired_test
from lspnet.targets.scoring import SCORES

from .page import Page, Section, panels, short
from .run import interval_text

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
        ]

    rows = [
        row(e, rank, n)
        for n, group in enumerate(board.groups, 1)
        for rank, e in enumerate(group, 1)
    ]
    return header, rows + [row(entry, None, None) for entry in board.failed]


def _ranking(group: list[Entry], metric: str, title: str) -> Section:
    rows = [
        [
            rank,
            e.label,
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
    axes.set_yticks(range(len(drawn)), [short(entry.label, 48) for entry in drawn])
    axes.set(xlabel=f"{SCORES[metric].title}, with its 95 % interval", ylim=(len(drawn), -1))
    axes.legend(loc="upper left")
    text = (
        "p compares each run with the first on identical splits "
        f"({paired_test(group[0].metrics)}), and is corrected for all pairs of runs, since any "
        "of them could have come first."
    )
    header = ["Rank", "Run", SCORES[metric].title, "95 % interval", "p (Holm)", "Folder"]
    cautions = {c["text"]: None for entry in group for c in entry.metrics.get("cautions", [])}
    return Section(title, text, header, rows, figure, list(cautions)[:5])


def leaderboard_page(board: Leaderboard) -> Page:
    several = len(board.groups) > 1
    sections = [
        _ranking(group, board.metric_of(group[0]), f"Ranking {number}" if several else "Ranking")
        for number, group in enumerate(board.groups, 1)
    ]
    if board.failed:
        rows = [[entry.label, entry.status, entry.run] for entry in board.failed]
        sections.append(Section("Not finished", header=["Run", "Status", "Folder"], rows=rows))
    if several:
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
        verdict = verdict if others else "No other run has finished."
    else:
        headline, verdict = "No run has finished", ""
    return Page("lspnet leaderboard", headline, verdict, sections)
