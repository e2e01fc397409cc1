"""One training job. Run as a module, it is a further rank of a DDP job."""

import sys
import traceback
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from lspnet.data.trials import summary_rows
from lspnet.errors import UsageError
from lspnet.legacy.resuming import resumed_config, trials_for
from lspnet.runs import distributed
from lspnet.runs.children import serve
from lspnet.runs.devices import choose_devices, repeatable, started_as
from lspnet.runs.experiment import Experiment, check_config
from lspnet.runs.folder import RunFolder
from lspnet.runs.loggers import check_logger
from lspnet.runs.threads import limited_threads

from . import describe
from .terminal import progress_bar, say, show_pairs, warn


def run_job(options: dict[str, Any], folder: Path, command: str) -> None:
    config = check_config(options)
    check_logger(config.logger)
    distributed.check_tasks(config.trainer)
    config = resumed_config(config, RunFolder(folder).read("run"))
    trials = trials_for(config, folder)
    experiment = Experiment(config, trials)
    trials = experiment.trials
    trials.warnings += experiment.template.warnings()

    from lspnet.report.page import write_page
    from lspnet.report.run import run_page, verdict
    from lspnet.runs.runner import Run

    run = Run(experiment, folder, command)
    trainer = config.trainer
    if not experiment.template.model.is_network:  # a closed form gains nothing from more ranks
        if (started_as() or (0, 1))[0]:
            return
        trainer = {
            **trainer,
            "devices": [choose_devices(trainer)[0].index or 0],
            "num_nodes": 1,
        }

    with ExitStack() as stack:
        stack.enter_context(limited_threads(config.threads))
        job = {"config": options, "folder": str(folder), "command": command}
        ranks = stack.enter_context(
            distributed.joined(trainer, job, [sys.executable, "-m", __spec__.name])
        )
        stack.enter_context(repeatable(trainer, ranks.device))
        experiment.device = ranks.device
        experiment.check_trainer()
        run.claim(ranks, stack)
        if ranks.is_first:
            show_pairs([*summary_rows(trials.summary()), ["Folder", str(folder)]])
            for warning in trials.warnings:
                warn(warning)
        with progress_bar(ranks.is_first) as progress:
            metrics, pipeline = run.execute(progress)
        if not ranks.is_first:
            return
        write_page(lambda: run_page(metrics, pipeline, trials, run.curves), folder)
        run.folder.write("metrics", metrics)  # last: it marks the run as finished
    say("\n".join(verdict(metrics)))
    for caution in metrics["cautions"]:
        say(f"Caution: {caution['text']}")
    if people := metrics.get("by_person"):
        say(f"By person: balanced accuracy {people['balanced_accuracy']:.3f}")
    say(f"Accuracy {metrics['accuracy']:.3f}, ROC-AUC {metrics['roc_auc']:.3f}")
    if config.data_config.name != "simulated" and pipeline.model.name != "stack":
        say("On real recordings, experiment=auto usually scores higher: it tries several views.")
    say(f"Report: {folder / 'report.html'}\nModel:  {folder / 'model.pt'}")


def _explain(error: Exception) -> str:
    return describe(error) if isinstance(error, UsageError | OSError) else traceback.format_exc()


if __name__ == "__main__":
    serve(lambda job: run_job(job["config"], Path(job["folder"]), job["command"]), _explain)
