"""The results of a search, as a table and as a page."""

from pathlib import Path
from typing import Any

import numpy as np

from lspnet.storage import write_csv
from lspnet.targets.scoring import SCORES

from .page import Page, Section, format_cell, panels
from .run import against_chance, interval_text
from .scores import outcome_sections


def _settings(row: dict[str, Any]) -> str:
    return " ".join(
        f"{key}={format_cell(value) if value else value}"
        for key, value in row["parameters"].items()
    )


def describe_candidate(row: dict[str, Any]) -> str:
    outcome = row["error"] or format_cell(row["validation"])
    return f"Candidate {row['number']} ({_settings(row)}): {row['state']}, {outcome}"


def write_candidates(rows: list[dict[str, Any]], keys: list[str], path: Path) -> None:
    own = ["number", "state", "validation", "error"]
    write_csv(
        path, own + keys, ([*map(row.get, own), *map(row["parameters"].get, keys)] for row in rows)
    )


def search_page(result: dict[str, Any]) -> Page:
    metric, test, rows = result["metric"], result["test"], result["candidates"]
    title, interval, chance = (
        SCORES[metric].title,
        test["intervals"][metric],
        test["chance"][metric],
    )
    verdict = " ".join(
        [against_chance(test, metric), *(c["text"] for c in test.get("cautions", []))]
    )
    verdict += (
        f" The winner's validation score, {result['best']['validation']:.3f}, is the best of "
        f"{len(rows)} and so too high: do not report it."
    )
    if result["n_winners_tested"] > 1:
        verdict += f" This search was extended: {result['n_winners_tested']} winners were tested."

    figure, (axes,) = panels(size=(6, 3))
    for state, marker in (("complete", "o"), ("pruned", "x")):
        points = [(row["number"], row["validation"]) for row in rows if row["state"] == state]
        axes.scatter(*np.reshape(points, (-1, 2)).T, marker=marker, label=state.capitalize())
    axes.axhline(chance or 0, color="black", linestyle="--", label="Chance")
    axes.set(xlabel="Candidate", ylabel=f"{title} in validation")
    axes.legend()
    ranked = sorted(
        (row for row in rows if row["state"] == "complete"),
        key=lambda row: -SCORES[metric].sign * row["validation"],
    )
    table = [[row["number"], row["validation"], _settings(row)] for row in ranked[:5]]
    return Page(
        "lspnet search",
        f"{title} {format_cell(test[metric])} on {len(test['trials'])} unseen trials "
        f"(95 % interval {interval_text(interval)}; chance {format_cell(chance)})",
        verdict,
        [
            Section("Best candidates", "", ["Candidate", "Validation", "Settings"], table, figure),
            *outcome_sections(test),
            Section(
                "Train the winner",
                "That run's own score reuses the search's trials.",
                code=result["command"],
            ),
        ],
    )
