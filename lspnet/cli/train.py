"""`lspnet train`: one run, or with -m a sweep that ends in a leaderboard."""

import sys
import traceback
from argparse import ArgumentParser
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial, wraps
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from lspnet.environment import environment
from lspnet.errors import UsageError, unknown

from . import describe
from .choices import chosen_options
from .config import CONF, explained, normalise, plain
from .terminal import command_line

_started_sweeps: list[Path] = []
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


class SweepStart(Callback):
    """Notes the sweep's folder, and keeps Hydra from writing into another sweep's."""

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        folder = Path(config.hydra.sweep.dir)
        if (record := folder / "multirun.yaml").exists():
            before = OmegaConf.to_container(OmegaConf.load(record))
            tasks = isinstance(before, dict) and before.get("hydra", {}).get("overrides", {}).get(
                "task"
            )
            if tasks and tasks != OmegaConf.to_container(config.hydra.overrides.task):
                # Hydra would turn an ordinary exception into a warning, and go on.
                sys.exit(
                    f"Error: {folder} holds a different sweep ({' '.join(tasks)}). Nothing was "
                    "changed. Choose another folder with hydra.sweep.dir=NEW."
                )
        _started_sweeps.append(folder)


def _task(config: DictConfig) -> None:
    from lspnet.runs.comparison import record_job
    from lspnet.runs.devices import started_as

    from .job import run_job

    settings = HydraConfig.get()
    folder = Path(settings.runtime.output_dir)
    overrides: Any = OmegaConf.to_container(settings.overrides.task)
    command = command_line(["lspnet", "train", *map(str, overrides)])
    chosen = chosen_options(plain(config), overrides, settings)
    if settings.mode != RunMode.MULTIRUN:
        run_job(chosen, folder, command)
        return

    rank = (started_as() or (0, 1))[0]

    def record(error: str | None) -> None:
        if error or not rank:
            record_job(Path(settings.sweep.dir), folder, plain(config), error)

    record(None)
    try:
        run_job(chosen, folder, command)
    except Exception as error:  # one failed job must not stop the others
        expected = isinstance(error, UsageError | OSError)
        message = describe(error) if expected else f"{type(error).__name__}: {error}"  # type: ignore
        print(f"Job failed: {message if expected else traceback.format_exc()}", file=sys.stderr)
        record(f"Rank {rank}: {message}" if rank else message)
        if rank:  # so that SLURM stops the others, which may be waiting for this one
            raise


def _show(config: DictConfig, package: str | None) -> None:
    """Answer ``--cfg job`` with the config that would run."""
    from lspnet.data.config import as_list
    from lspnet.pipeline.composing import compose
    from lspnet.runs.config import check_config

    settings = HydraConfig.get()
    chosen = chosen_options(plain(config), list(settings.overrides.task), settings)
    run = check_config(compose(**chosen))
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


def main(arguments: Sequence[str]) -> None:
    overrides = normalise(arguments)
    # argparse wants the flags apart from the overrides.
    overrides.sort(key=lambda argument: "=" not in argument or argument.startswith("-"))
    flags, others = _SHOWING.parse_known_args(overrides)
    task: Any = _task
    if flags.cfg == "job":
        task = wraps(_task)(partial(_show, package=flags.package))
        overrides = ["hydra.run.dir=.", *(w for w in others if not w.startswith("hydra.run.dir="))]
    launch = hydra.main(config_path=str(CONF), config_name="train", version_base="1.3")(task)
    _started_sweeps.clear()
    try:
        with _as_command_line(overrides), explained("train", overrides):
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


def _finish_sweep(folder: Path) -> None:
    from .compare import compare

    if n_failed := compare(folder, allow_mixed=True):
        sys.exit(f"{n_failed} job(s) did not finish. To retry them, add hydra.sweep.dir={folder}")
