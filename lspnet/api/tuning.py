"""Runs a search, and tests its winner on trials that the search never saw."""

import errno
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from lspnet.errors import UsageError, warn
from lspnet.legacy.resuming import admit, as_it_began
from lspnet.report.page import Page, write_page
from lspnet.report.search import describe_candidate, search_page, write_candidates
from lspnet.runs.candidates import Candidates
from lspnet.runs.config import RunConfig
from lspnet.runs.devices import choose_devices, repeatable
from lspnet.runs.folder import RunFolder
from lspnet.runs.search import Parameters, Search, TuneConfig
from lspnet.runs.threads import limited_threads


def run_search(
    tune: TuneConfig,
    space: dict[str, Any],
    path: Path,
    resolve: Callable[[Parameters], RunConfig],
    command_for: Callable[[Parameters], str],
    say: Callable[[str], None],
) -> tuple[Page, str]:
    """Return the report, and the command that trains the winner."""
    trainer = resolve({}).trainer
    search = Search(resolve, tune, choose_devices(trainer)[0])
    tune = replace(tune, metric=search.metric)  # type: ignore[arg-type]
    candidates, folder = Candidates(search, space, path), RunFolder(path)
    for warning in search.trials.warnings:
        warn(warning)
    share = f"{len(search.rows)} of {len(search.trials)} trials"
    say(f"Searching {', '.join(space)} on {share}, in {path}")

    def identity(config: RunConfig) -> dict[str, Any]:
        searched = {**asdict(tune), "storage": bool(tune.storage), "space": space}
        del searched["nested"]
        return {**config.as_options(), "tune": searched}

    from sqlalchemy.exc import SQLAlchemyError

    try:
        with candidates.turn:
            if admit(folder, search.config, search.trials, identity) != search.config:
                stored = folder.read("run") or {}
                search = Search(
                    lambda chosen: as_it_began(resolve(chosen), stored), tune, search.device
                )
                candidates.search = search
            folder.claim(
                identity(search.resolve({})), search.trials.content_hash(), search.fingerprint()
            )
            candidates.open()
        with limited_threads(search.config.threads), repeatable(trainer, search.device):
            candidates.run(lambda row: say(describe_candidate(row)))
    except (SQLAlchemyError, candidates.optuna.exceptions.StorageInternalError) as error:
        cause = str(error.__cause__ or error).splitlines()[0]
        if "full" in cause or "I/O error" in cause:
            raise OSError(errno.ENOSPC, cause) from error
        raise UsageError(f"The search's storage failed ({cause}). Check tune.storage.") from error

    with (
        candidates.turn,
        limited_threads(search.config.threads),
        repeatable(trainer, search.device),
    ):
        rows, best = candidates.rows(), candidates.best()
        stored = folder.read("tune") or {}
        is_tested = stored.get("best", {}).get("number") == best["number"]
        result = {
            "metric": tune.metric,
            "best": best,
            "test": stored["test"] if is_tested else search.test(best["parameters"]),
            "n_winners_tested": stored.get("n_winners_tested", 0) + (not is_tested),
            "candidates": rows,
            "command": command_for(best["parameters"]),
        }
        write_candidates(rows, list(space), path / "candidates.csv")
        page = write_page(lambda: search_page(result), path)
        folder.write("tune", result)
    return page, result["command"]
