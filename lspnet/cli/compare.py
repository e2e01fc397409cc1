"""`lspnet compare`: a leaderboard of the runs under a folder."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from lspnet.errors import UsageError, listing

from . import COMMANDS
from .terminal import show_page


def compare(folder: Path, metric: str = "balanced_accuracy", allow_mixed: bool = False) -> int:
    """Write and show the leaderboard. Returns the number of jobs that did not finish."""
    from lspnet.report.leaderboard import leaderboard_page, write_leaderboard
    from lspnet.report.page import write_page
    from lspnet.runs.comparison import rank_runs

    if not folder.is_dir():
        raise UsageError(f"{folder} is not a folder. Give the one that holds the runs.")
    if (folder / "run.json").exists():
        raise UsageError(f"{folder} is one run, whose report would be lost. Give the folder above.")
    board = rank_runs(folder, metric)
    if len(board.groups) > 1 and not allow_mixed:
        sets = " | ".join(listing((entry.run for entry in group), 4) for group in board.groups)
        raise UsageError(
            f"The runs under {folder} were tested on different data or splits, so they cannot be "
            f"ranked together: {sets}. Add --separately for a table each, or repeat them with the "
            "same data, evaluation and seed."
        )
    write_leaderboard(board, folder / "leaderboard.csv")
    show_page(write_page(lambda: leaderboard_page(board), folder), folder)
    return len(board.failed)


def main(arguments: Sequence[str]) -> None:
    parser = argparse.ArgumentParser("lspnet compare", description=COMMANDS["compare"][1])
    parser.add_argument("folder", metavar="DIR", type=Path)
    metrics = ["balanced_accuracy", "accuracy", "roc_auc"]
    parser.add_argument("--metric", choices=metrics, default=metrics[0])
    parser.add_argument(
        "--separately", action="store_true", help="a table for each set of data and splits"
    )
    given = parser.parse_args(arguments)
    compare(given.folder.expanduser(), given.metric, given.separately)
