"""`lspnet compare`: a leaderboard of the runs under a folder."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from lspnet.targets.scoring import SCORES

from . import COMMANDS
from .terminal import show_page


def compare(
    folder: Path, metric: str | None = None, allow_mixed: bool = False, baseline: Sequence[str] = ()
) -> int:
    """Write and show the tables, and return how many runs did not finish."""
    from lspnet.api.comparison import compare_folder

    board, page = compare_folder(folder, metric, allow_mixed, baseline)
    show_page(page, folder)
    return len(board.failed)


def main(arguments: Sequence[str]) -> None:
    parser = argparse.ArgumentParser("lspnet compare", description=COMMANDS["compare"][1])
    parser.add_argument("folder", metavar="DIR", type=Path)
    parser.add_argument("--metric", choices=list(SCORES), help="default: that of the verdict")
    parser.add_argument(
        "--separately", action="store_true", help="a table for each set of data and splits"
    )
    parser.add_argument(
        "--baseline",
        metavar="KEY=VALUE",
        action="append",
        default=[],
        help="the method to test the others against",
    )
    given = parser.parse_args(arguments)
    compare(given.folder.expanduser(), given.metric, given.separately, given.baseline)
