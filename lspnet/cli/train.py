"""`lspnet train`: one run, or with -m a sweep that ends in a leaderboard."""

import sys
import traceback
from argparse import ArgumentParser
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial, wraps
from pathlib import Path
from typing import Any, NamedTuple

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from lspnet.environment import environment
from lspnet.errors import UsageError, unknown

from . import describe
from .choices import chosen_options
from .config import CONF, explained, normalise, plain
from .terminal import command_line, say, show_page


class _Sweep(NamedTuple):
    folder: Path
    keeps_best: bool
    is_local: bool  # whether this machine is the one that computes


_started_sweeps: list[_Sweep] = []
_SHOWING = ArgumentParser(add_help=False, allow_abbrev=False)
_SHOWING.add_argument("--cfg", "-c")
_SHOWING.add_argument("--package", "-p")
_SHOWING.add_argument("--resolve", action="store_true")


def _n_tasks(devices: Any) -> int:
    if OmegaConf.is_list(devices):
        return len(devices)
    if not isinstance(devices, int) or devices < 1:
        raise UsageError(f"SLURM cannot be asked for trainer.devices={devices}. Give a count.")
    return devices


def _n_gpus(accelerator: str, devices: Any) -> int | None:
    return None if accelerator == "cpu" else _n_tasks(devices)


OmegaConf.register_new_resolver("lspnet.tasks", _n_tasks, replace=True)
OmegaConf.register_new_resolver("lspnet.gpus", _n_gpus, replace=True)


def _has_grown(before: list[str], now: list[str]) -> bool:
    """Whether the sweep has the same keys, and all the values that it had."""

    def values(words: list[str]) -> dict[str, set[str]]:
        return {
            word.key_or_group: set(word.sweep_string_iterator())
            if word.is_discrete_sweep()
            else {word.get_value_element_as_str()}
            for word in OverridesParser.create().parse_overrides(words)
            if word.key_or_group != "keep"
        }

    old, new = values(before), values(now)
    return old.keys() == new.keys() and all(old[key] <= new[key] for key in old)


class SweepStart(Callback):
    """Notes the sweep's folder, and keeps Hydra from writing into another sweep's."""

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        from lspnet.runs.sharing import forget_shared

        folder = Path(config.hydra.sweep.dir)
        if (record := folder / "multirun.yaml").exists():
            before = OmegaConf.to_container(OmegaConf.load(record))
            tasks = isinstance(before, dict) and before.get("hydra", {}).get("overrides", {}).get(
                "task"
            )
            if tasks and not _has_grown(tasks, list(config.hydra.overrides.task)):
                # Hydra would turn an ordinary exception into a warning, and go on.
                sys.exit(
                    f"Error: {folder} holds a different sweep ({' '.join(tasks)}). Nothing was "
                    "changed. Choose another folder with hydra.sweep.dir=NEW."
                )
        forget_shared(folder)  # a sweep that was killed may have read other files
        is_local = "submitit" not in config.hydra.launcher._target_
        _started_sweeps.append(_Sweep(folder, config.get("keep") == "best", is_local))


def _task(config: DictConfig) -> None:
    from lspnet.runs.devices import started_as
    from lspnet.runs.sharing import SweepJob
    from lspnet.runs.sweeps import job_key, place_job, record_job

    settings = HydraConfig.get()
    folder, overrides = Path(settings.runtime.output_dir), list(map(str, settings.overrides.task))
    sources = settings.runtime.config_sources
    flags = [f"--config-dir={s.path}" for s in sources if s.provider == "command-line"]
    job = {
        "name": "tune" if "tune" in config else "train",
        "words": [*overrides, *flags],
        "key": job_key(overrides),
        "config": plain(config),
        "chosen": chosen_options(plain(config), overrides, settings),
    }
    if settings.mode != RunMode.MULTIRUN:
        _carry_out(job, folder, None)
        return
    rank, sweep = (started_as() or (0, 1))[0], Path(settings.sweep.dir)
    folder = folder if rank else place_job(sweep, folder, job)  # only the first rank writes
    try:
        _carry_out(job, folder, SweepJob(sweep, settings.job.num))
    except Exception as error:  # one failed job must not stop the others
        expected = isinstance(error, UsageError | OSError)
        message = describe(error) if expected else f"{type(error).__name__}: {error}"  # type: ignore
        print(f"Job failed: {message if expected else traceback.format_exc()}", file=sys.stderr)
        folder = place_job(sweep, folder, job) if rank else folder
        record_job(sweep, folder, job, f"Rank {rank}: {message}" if rank else message)
        if rank:  # so that SLURM stops the others, which may be waiting for this one
            raise


def _carry_out(job: dict[str, Any], folder: Path, sweep: Any) -> None:
    from .job import run_job
    from .searching import run_search_job

    if job["name"] == "tune":
        run_search_job(job["config"]["tune"], job["words"], folder, sweep)
    else:
        run_job(
            job["chosen"], folder, command_line(["lspnet", "train", *job["words"]]), sweep=sweep
        )


def _show(config: DictConfig, package: str | None) -> None:
    """Answer ``--cfg job`` with the config that would run."""
    from lspnet.data.config import as_list
    from lspnet.pipeline.composing import compose
    from lspnet.runs.config import check_config

    settings = HydraConfig.get()
    chosen = chosen_options(plain(config), list(settings.overrides.task), settings)
    run = check_config(compose(**{key: value for key, value in chosen.items() if key != "tune"}))
    data = run.data_config
    if data.name in ("simulated", "bonn") or len(as_list(data.channels) or []) == 1:
        run = run.with_power_alone()
    shown = OmegaConf.create(run.as_options())
    if package and (shown := OmegaConf.select(shown, package)) is None:
        raise unknown("package", package, run.as_options())
    print(OmegaConf.to_yaml(shown) if OmegaConf.is_config(shown) else shown, end="")
    if not package and run.features.get("name") == "multichannel":
        print("# If the recordings have one channel, the features are power.")


@contextmanager
def _as_command_line(overrides: Sequence[str]) -> Iterator[None]:
    """Hydra's launcher takes its arguments from sys.argv alone."""
    before, sys.argv = sys.argv, ["lspnet", *overrides]
    # From Python 3.14 argparse checks help texts, and one of Hydra's is no string.
    ArgumentParser._check_help = lambda *_: None  # type: ignore[attr-defined]
    try:
        with environment(HYDRA_FULL_ERROR="1"):
            yield
    finally:
        sys.argv = before
        del ArgumentParser._check_help  # type: ignore[attr-defined]


def main(arguments: Sequence[str], command: str = "train") -> None:
    overrides = normalise(arguments)
    # argparse wants the flags apart from the overrides.
    overrides.sort(key=lambda argument: "=" not in argument or argument.startswith("-"))
    flags, others = _SHOWING.parse_known_args(overrides)
    task: Any = _task
    if flags.cfg == "job":
        task = wraps(_task)(partial(_show, package=flags.package))
        overrides = ["hydra.run.dir=.", *(w for w in others if not w.startswith("hydra.run.dir="))]
    launch = hydra.main(config_path=str(CONF), config_name=command, version_base="1.3")(task)
    _started_sweeps.clear()
    try:
        with _as_command_line(overrides), explained(command, overrides):
            launch()
    except (UsageError, OSError):
        raise
    except Exception as error:  # the launcher lost a job, as when SLURM or the kernel kills one
        if not _started_sweeps:
            raise
        print(f"The launcher lost a job: {str(error)[:500]}", file=sys.stderr)
        _finish_sweep(_started_sweeps[0])
        sys.exit(1)
    if _started_sweeps:
        _finish_sweep(_started_sweeps[0])


def _finish_sweep(sweep: _Sweep) -> None:
    from lspnet.api.comparison import compare_folder
    from lspnet.runs.sharing import forget_shared
    from lspnet.runs.sweeps import gives_a_run, recorded_jobs

    jobs = {job["run"]: job for job in recorded_jobs(sweep.folder)}
    if jobs and not any(map(gives_a_run, jobs.values())):
        if errors := [job["error"] for job in jobs.values() if job["error"]]:
            sys.exit(f"{len(errors)} search(es) failed. {errors[0]}")
        return
    board, page = compare_folder(sweep.folder, None, separately=True)
    try:
        for run in board.winners() if sweep.keeps_best else []:
            _complete(sweep, jobs[run])
    finally:
        forget_shared(sweep.folder)
        show_page(page, sweep.folder)
    if board.failed:
        sys.exit(
            f"{len(board.failed)} job(s) did not finish. To retry them, add "
            f"hydra.sweep.dir={sweep.folder}"
        )


def _complete(sweep: _Sweep, job: dict[str, Any]) -> None:
    """Give a winner its final model and report."""
    from lspnet.runs.sharing import SweepJob
    from lspnet.runs.sweeps import job_key

    words, folder = [*job_key(job["words"]), "keep=all"], sweep.folder / job["run"]
    if sweep.is_local:
        job = job | {"words": words, "chosen": job["chosen"] | {"keep": "all"}}
        _carry_out(job, folder.absolute(), SweepJob(sweep.folder, 0))
    else:
        line = ["lspnet", job["name"], *words, f"hydra.run.dir={folder}"]
        say(f"For the winner's model and report, run on a compute node:\n{command_line(line)}")
