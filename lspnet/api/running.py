"""Carries out one run, for `evaluate` and for `lspnet train`."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from lspnet.data.trials import Trials
from lspnet.errors import UsageError
from lspnet.legacy.resuming import resumed_config, resumed_trials
from lspnet.pipeline.wiring import make_stages
from lspnet.progress import progress_bar
from lspnet.ranks import on_first_rank
from lspnet.runs import distributed
from lspnet.runs.devices import choose_devices, repeatable, started_as
from lspnet.runs.experiment import Experiment, check_config
from lspnet.runs.folder import RunFolder
from lspnet.runs.loggers import check_logger, log_result, make_logger
from lspnet.runs.runner import Run
from lspnet.runs.threads import limited_threads

from .result import Result


def run_job(
    options: dict[str, Any],
    folder: Path | None,
    command: str,
    *,
    trials: Trials | None = None,
    users_model: Any = None,
    worker: Sequence[str] = (),
    on_start: Callable[[Trials], None] = lambda trials: None,
    progress: bool = True,
) -> Result | None:
    """Evaluate the config ``options``, and fit on all trials. Further ranks return None.

    The trials are read unless they are given. ``worker`` is the command that starts another rank.
    """
    config = check_config(options, users_model)
    check_logger(config.logger)
    trainer, devices = config.trainer, choose_devices(config.trainer)
    if worker:
        distributed.check_tasks(trainer)
    is_network = make_stages(config.stages, users_model=users_model)["model"].is_network
    if not is_network:
        if worker and (started_as() or (0, 1))[0]:  # a closed form gains nothing from more ranks
            return None
        trainer = {**trainer, "devices": [devices[0].index or 0], "num_nodes": 1}
    elif not worker and len(devices) * (trainer.get("num_nodes") or 1) > 1:
        raise UsageError(
            "evaluate trains on one device, because other processes could not see these trials. "
            "For several devices, run lspnet train on the files."
        )

    with ExitStack() as stack:
        stack.enter_context(limited_threads(config.threads))
        job = {"config": options, "folder": str(folder), "command": command}
        ranks = stack.enter_context(distributed.joined(trainer, job, list(worker)))
        stack.enter_context(repeatable(trainer, ranks.device))
        stored = on_first_rank(lambda: RunFolder(folder).read("run")) if folder else None
        config = resumed_config(config, stored)
        trials = resumed_trials(config, stored, trials)
        experiment = Experiment(config, trials, ranks.device, users_model)
        run = Run(experiment, folder, command, ranks)
        experiment.check_trainer()
        run.claim(stack)
        if ranks.is_first:
            on_start(run.trials)
        with progress_bar(progress and ranks.is_first) as update:
            outcome = run.execute(update)
        if outcome is None:
            return None
        result = Result(outcome)
        if folder:
            is_new = not is_network and not (folder / "metrics.json").exists()
            if is_new and (logger := make_logger(config.logger, folder)):
                log_result(logger, result.model.config, result.metrics)
            result._finish(RunFolder(folder))
        return result
