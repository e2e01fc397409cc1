"""Carries out one run, for `evaluate` and for `lspnet train`: split, fit, judge."""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import torch

from lspnet.data.loading import load_trials
from lspnet.data.trials import Trials
from lspnet.errors import UsageError, recorded_warnings
from lspnet.evaluation.judging import judge
from lspnet.evaluation.splits import make_splits
from lspnet.legacy.resuming import admit
from lspnet.pipeline.composing import compose
from lspnet.pipeline.wiring import make_stages
from lspnet.progress import Progress, progress_bar
from lspnet.ranks import on_first_rank
from lspnet.runs import distributed
from lspnet.runs.config import RunConfig, check_config
from lspnet.runs.devices import (
    choose_devices,
    hidden_cards,
    is_left_open,
    repeatable,
    started_as,
    suits_the_cpu,
)
from lspnet.runs.experiment import Experiment
from lspnet.runs.folder import FORMAT_VERSION, RunFolder
from lspnet.runs.loggers import check_logger, log_folds, log_result, make_logger
from lspnet.runs.nested import NestedSearch
from lspnet.runs.outcome import Outcome, provenance
from lspnet.runs.runner import Run
from lspnet.runs.sharing import SweepJob
from lspnet.runs.threads import limited_threads
from lspnet.storage import as_plain, write_table

from .result import Result


@recorded_warnings()
def run_job(
    chosen: dict[str, Any],
    path: Path | None,
    command: str,
    *,
    trials: Trials | None = None,
    worker: Sequence[str] = (),
    on_start: Callable[[Trials], None] = lambda trials: None,
    progress: bool = True,
    sweep: SweepJob | None = None,
    tuner: NestedSearch | None = None,
) -> Result | None:
    """Evaluate what the user has ``chosen``, and fit on all trials.

    The trials are read unless they are given. ``worker`` is the command that starts another rank.
    It returns None in a further rank, and for a job of a ``sweep`` that was finished before.
    """
    options = compose(**chosen)
    if trials is not None:
        options["data"] = getattr(trials, "options", None) or {"name": "files"}
    config, folder = check_config(options), RunFolder(path) if path else None
    check_logger(config.logger)
    model, trainer = make_stages(config.stages)["model"], config.trainer

    def read() -> Trials:
        return (sweep.trials if sweep else load_trials)(config.data_config)

    with ExitStack() as stack:
        stack.enter_context(limited_threads(config.threads))
        if is_left_open(trainer):
            trials = read() if trials is None else trials
            convolves = bool(model.is_network) and model.name != "mlp"
            if suits_the_cpu(math.prod(trials.x.shape), convolves):
                trainer = {**trainer, "accelerator": "cpu"}
        is_on_cpu = trainer.get("accelerator") == "cpu" or not torch.cuda.device_count()
        stack.enter_context(hidden_cards(bool(worker) and is_on_cpu))
        devices = choose_devices(trainer, sweep.number if sweep else None)
        if worker:
            distributed.check_tasks(trainer, len(devices))
        is_one = len(devices) * (trainer.get("num_nodes") or 1) == 1
        if not is_one and not model.is_network:  # a closed form gains nothing from more ranks
            if worker and (started_as() or (0, 1))[0]:
                return None
            trainer, devices = {**trainer, "num_nodes": 1}, devices[:1]
        elif not is_one and (not worker or tuner):
            raise UsageError(
                "evaluate and tune train on one device, because other processes could not see "
                "these trials. For several devices, run lspnet train on the files."
            )
        job = {"config": chosen, "folder": str(path), "command": command}
        ranks = stack.enter_context(distributed.joined(trainer, devices, job, list(worker)))
        stack.enter_context(repeatable(trainer, ranks.device))
        given = read() if trials is None else trials
        experiment = Experiment(config, given, ranks.device)
        config = experiment.config
        splits = make_splits(experiment.trials, experiment.evaluation, config.seed)
        experiment.check_trainer()

        def claim(folder: RunFolder) -> RunConfig:
            stack.enter_context(folder.exclusive())
            admitted = admit(folder, config, experiment.trials)
            identity = admitted.as_options() | ({"search": tuner.identity} if tuner else {})
            folder.claim(identity, given.content_hash(), experiment.fingerprint)
            folder.remove_partial_files()
            return admitted

        if folder and (admitted := on_first_rank(lambda: claim(folder))) != config:
            experiment = Experiment(admitted, given, ranks.device)
            splits = make_splits(experiment.trials, experiment.evaluation, config.seed)
        keeps = config.keep == "all" or (config.keep == "best" and not sweep)
        if folder and (done := on_first_rank(folder.kept)):
            if sweep and (done == "all" or not keeps):
                return None
            keeps = keeps or done == "all"  # nothing that is there is taken away
        experiment.sweep = sweep
        if tuner:
            tuner.bind(experiment.trials, ranks.device)
        if ranks.is_first:
            on_start(experiment.trials)
        with progress_bar(progress and ranks.is_first) as update:
            outcome = _carried_out(
                Run(experiment, splits, folder, ranks, keeps, tuner), command, update
            )
        if outcome is None:
            return None
        result = Result(outcome)
        if folder:
            result._finish(folder)
        return result


def _carried_out(run: Run, command: str, progress: Progress) -> Outcome | None:
    trials, folder, logger = run.trials, run.folder, None
    predictions = run.predict(progress)
    if not folder or not on_first_rank((folder.path / "metrics.json").exists):
        logger = make_logger(run.config.logger, run.config.trainer, folder.path if folder else None)
    if not run.ranks.is_first:
        run.final_model(logger)
        return None
    table = predictions.table(trials)
    if folder:
        write_table(folder.path / "predictions.csv", table)
    pipeline = run.final_model(logger)
    metrics, contrast = judge(
        trials,
        predictions,
        run.evaluation,
        pipeline,
        run.experiment.origin,
        tests_images=run.keeps_models,
    )
    if logger:
        log_folds(logger, run.folds)
        log_result(logger, run.experiment.template.config, metrics)
    metrics = {"format_version": FORMAT_VERSION, **metrics, **provenance(run, pipeline, command)}
    if run.tuner:
        metrics["config"]["search"] = run.tuner.identity
    curves = [fold.history for fold in run.folds]
    return Outcome(
        as_plain(metrics),
        table,
        pipeline,
        trials,
        run.splits,
        curves,
        contrast,
        run.files,
        run.experiment.fingerprint,
    )
