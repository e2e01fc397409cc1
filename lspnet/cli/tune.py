"""`lspnet tune`: searches config keys, and tests the winner on trials that it never saw."""

import errno
import shlex
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from omegaconf import OmegaConf

from lspnet.errors import UsageError

from .config import CONF, compose, normalise, override, plain, read_command
from .terminal import say, show_page, warn

_UNUSED = {
    **dict.fromkeys(("lsp_likelihood", "braindecode"), ("spatial", "estimator", "features")),
    "deep": ("features",),
}


def _ready_space(options: dict[str, Any], given: Sequence[str]) -> dict[str, Any]:
    """The shipped space of each chosen stage, without the keys that the user has fixed."""
    fixed = {argument.partition("=")[0].lstrip("+") for argument in given}
    return {
        f"{group}.{key}": entry
        for group, spaces in plain(OmegaConf.load(CONF / "spaces.yaml")).items()  # type: ignore
        for key, entry in spaces.get(options[group]["name"], {}).items()
        if f"{group}.{key}" not in fixed and group not in _UNUSED.get(options["model"]["name"], ())
    }


def main(arguments: Sequence[str]) -> None:
    options, path = read_command("tune", arguments)

    from lspnet.options import configure
    from lspnet.report.page import write_page
    from lspnet.report.search import describe_candidate, search_page, write_candidates
    from lspnet.runs.candidates import Candidates
    from lspnet.runs.devices import choose_devices, repeatable
    from lspnet.runs.experiment import RunConfig, check_config
    from lspnet.runs.folder import RunFolder
    from lspnet.runs.search import Search, TuneConfig, flatten_space
    from lspnet.runs.threads import limited_threads

    tune = configure(TuneConfig, options["tune"], "tune")
    fixed = [a for a in arguments if not a.lstrip("+").startswith(("tune.", "hydra."))]
    space = flatten_space(tune.space) or _ready_space(options, fixed)
    if not space:
        raise UsageError(
            "There is nothing to search. Add keys: 'tune.space.estimator.fmax=[20,40]'"
        )

    def words(parameters: dict[str, Any]) -> list[str]:
        kept = [word for word in fixed if word.partition("=")[0] not in parameters]
        return [*kept, *(override(key, value) for key, value in parameters.items())]

    def resolve(parameters: dict[str, Any]) -> RunConfig:
        return check_config(compose("train", normalise(words(parameters))))

    if not any((CONF / key).is_dir() for key in space):  # a misspelt key would fail every candidate
        compose("train", normalise(words(dict.fromkeys(space))))
    search = Search(resolve, tune, choose_devices(options["trainer"])[0], path)
    candidates, folder = Candidates(search, space, path), RunFolder(path)
    for warning in search.trials.warnings:
        warn(warning)
    share = f"{len(search.rows)} of {len(search.trials)} trials"
    say(f"Searching {', '.join(space)} on {share}, in {path}")

    from sqlalchemy.exc import SQLAlchemyError

    try:
        with candidates.turn:
            identity = {
                **asdict(search.config),
                "tune": {**asdict(tune), "storage": bool(tune.storage), "space": space},
            }
            folder.claim(identity, search.trials.content_hash())
            candidates.open()
        with limited_threads(search.config.threads), repeatable(options["trainer"], search.device):
            candidates.run(lambda row: say(describe_candidate(row)))
    except (SQLAlchemyError, candidates.optuna.exceptions.StorageInternalError) as error:
        cause = str(error.__cause__ or error).splitlines()[0]
        if "full" in cause or "I/O error" in cause:
            raise OSError(errno.ENOSPC, cause) from error
        raise UsageError(f"The search's storage failed ({cause}). Check tune.storage.") from error

    with (
        candidates.turn,
        limited_threads(search.config.threads),
        repeatable(options["trainer"], search.device),
    ):
        rows = candidates.rows()
        complete = [row for row in rows if row["state"] == "complete"]
        if not complete:
            reason = rows[0]["error"] if rows else "Raise tune.timeout."
            raise UsageError(f"No candidate could be scored. {reason}")
        best, stored = max(complete, key=lambda row: row["validation"]), folder.read("tune") or {}
        is_tested = stored.get("best", {}).get("number") == best["number"]
        result = {
            "metric": tune.metric,
            "best": best,
            "test": stored["test"] if is_tested else search.test(best["parameters"]),
            "n_winners_tested": stored.get("n_winners_tested", 0) + (not is_tested),
            "candidates": rows,
            "command": shlex.join(["lspnet", "train", *words(best["parameters"])]),
        }
        write_candidates(rows, list(space), path / "candidates.csv")
        page = write_page(lambda: search_page(result), path)
        folder.write("tune", result)
    show_page(page, path)
    say(f"To train the winner on all trials:\n{result['command']}")
