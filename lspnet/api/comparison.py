"""Ranks results or run folders, with paired tests."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from lspnet.errors import UsageError, listing, unknown
from lspnet.report.leaderboard import leaderboard_page, leaderboard_rows
from lspnet.report.page import Page, write_page
from lspnet.report.summary import latex_table, summary_rows
from lspnet.runs.comparison import Entry, Leaderboard, find_baseline, find_runs, rank
from lspnet.runs.folder import RunFolder
from lspnet.runs.summary import spans_groups, summarise_runs
from lspnet.runs.sweeps import JOBS
from lspnet.storage import write_csv, write_text
from lspnet.targets.scoring import SCORES

if TYPE_CHECKING:
    import pandas as pd

    from .result import Result


def compare(
    results: Mapping[str, "Result | str | Path"],
    metric: str | None = None,
    baseline: str | None = None,
) -> "pd.DataFrame":
    """Rank results on the same trials and splits, and test each against the best.

    The test is paired: Wilcoxon's across six or more subjects that were scored one by one, and
    otherwise the corrected resampled t-test across the folds. Any result could have come first, so
    Holm's correction is over all pairs.

    Parameters
    ----------
    results : dict
        A name for each `Result` or finished run folder. They are refused if their trials or splits
        differ.
    metric : {"balanced_accuracy", "accuracy", "roc_auc", "r2", "mae", "r"}, optional
        The default is the score of the verdict.
    baseline : str, optional
        The name of the result to test the others against. The correction is then over those tests.

    Returns
    -------
    pandas.DataFrame
        The columns of leaderboard.csv, best first. ``run`` is the name, ``difference`` the mean
        paired difference from the best, and ``p_value`` its corrected p-value.

    Examples
    --------
    >>> other = lspnet.evaluate(trials, "auto", model="naive_bayes", progress=False)
    >>> table = lspnet.compare({"auto": result, "naive Bayes": other})
    >>> table["rank"].tolist()
    [1, 2]
    """
    import pandas as pd

    if metric and metric not in SCORES:
        raise unknown("metric", metric, SCORES)
    if not isinstance(results, Mapping) or not results:
        raise UsageError(
            'compare takes a dict of results, such as {"auto": first, "mine": second}.'
        )
    if baseline is not None and baseline not in map(str, results):
        raise unknown("baseline", baseline, results)
    board = rank([_entry(str(name), result) for name, result in results.items()], metric, baseline)
    _check_comparable(board, "Evaluate them on the same trials, with the same evaluation and seed.")
    header, rows = leaderboard_rows(board)
    numbers = dict.fromkeys(("p_value", "p_holm", "difference"), float)
    return pd.DataFrame(rows, columns=header).astype(numbers)


def _entry(name: str, result: "Result | str | Path") -> Entry:
    if isinstance(result, str | Path):
        metrics = RunFolder(Path(result).expanduser()).read("metrics")
    else:
        metrics = getattr(result, "metrics", None)
    if not metrics:
        raise UsageError(f"{name} is no finished run. Give a Result, or the folder of one.")
    return Entry(name, metrics["config"], metrics, "finished", name, method=name)


def _check_comparable(board: Leaderboard, fix: str) -> None:
    if len(board.groups) > 1:
        sets = " | ".join(listing((entry.run for entry in group), 4) for group in board.groups)
        n_data = len({group[0].metrics["data_hash"] for group in board.groups})
        raise UsageError(
            "These runs were tested on different data or splits, so they cannot be ranked "
            f"together: {sets}. Their {'trials' if n_data > 1 else 'splits'} differ. {fix}"
        )


def compare_folder(
    folder: Path, metric: str | None, separately: bool, baseline: Sequence[str] = ()
) -> tuple[Leaderboard, Page]:
    """Rank the runs under a folder, and write leaderboard.csv, the summary and a report into it."""
    if not folder.is_dir():
        raise UsageError(f"{folder} is not a folder. Give the one that holds the runs.")
    if (folder / "run.json").exists():
        raise UsageError(f"{folder} is one run, whose report would be lost. Give the folder above.")
    entries = find_runs(folder)
    board = rank(entries, metric, find_baseline(entries, baseline) if baseline else None)
    has_pairs = spans_groups(board) and any(len(group) > 1 for group in board.groups)
    if not (separately or has_pairs or (folder / JOBS).is_dir()):
        fix = "Add --separately for a table each, or repeat them with the same data, evaluation "
        _check_comparable(board, fix + "and seed.")
    write_csv(folder / "leaderboard.csv", *leaderboard_rows(board))
    if summary := summarise_runs(board) if board.groups else None:
        write_csv(folder / "summary.csv", *summary_rows(summary))
        write_text(folder / "summary.tex", latex_table(summary))
    return board, write_page(lambda: leaderboard_page(board, summary), folder)
