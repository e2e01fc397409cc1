"""One training job. Run as a module, it is a further rank of a DDP job."""

import sys
import traceback
from pathlib import Path
from typing import Any

from lspnet.api import running
from lspnet.data.trials import Trials, summary_rows
from lspnet.errors import UsageError
from lspnet.report.run import summary_lines
from lspnet.runs.children import serve

from . import describe
from .terminal import say, show_pairs, warn


def run_job(chosen: dict[str, Any], folder: Path, command: str, **options: Any) -> None:
    def show(trials: Trials) -> None:
        show_pairs([*summary_rows(trials.summary()), ["Folder", str(folder)]])
        for warning in trials.warnings:
            warn(warning)

    worker = [sys.executable, "-m", __spec__.name]
    result = running.run_job(chosen, folder, command, worker=worker, on_start=show, **options)
    if result is None:
        return
    say("\n".join(summary_lines(result.metrics)))  # its warnings were shown as they arose
    if not (folder / "report.html").exists():
        return
    config = result.metrics["config"]
    if config["data"]["name"] != "simulated" and config["model"]["name"] != "stack":
        say("On real recordings, experiment=auto usually scores higher: it combines feature sets.")
    say(f"Report: {folder / 'report.html'}")
    if result.model.can_be_saved:
        say(f"Model:  {folder / 'model.pt'}")


def _explain(error: Exception) -> str:
    return describe(error) if isinstance(error, UsageError | OSError) else traceback.format_exc()


if __name__ == "__main__":
    serve(lambda job: run_job(job["config"], Path(job["folder"]), job["command"]), _explain)
