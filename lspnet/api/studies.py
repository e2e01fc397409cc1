"""Repeats a paper's experiment, and writes its results and report."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from lspnet import __version__
from lspnet.data.config import DataConfig
from lspnet.data.loading import load_trials
from lspnet.data.trials import Trials
from lspnet.errors import UsageError, warn
from lspnet.options import configure
from lspnet.report.page import Page, Section, write_page
from lspnet.report.studies import PAGES
from lspnet.runs.folder import RunFolder
from lspnet.runs.threads import limited_threads
from lspnet.studies import classification, imagery, mse, recorded_mse, seizure
from lspnet.studies.config import StudyConfig


def _load(config: StudyConfig) -> Trials | None:

    data = configure(DataConfig, config.data, "data")
    simulates = config.name == "realizations" or (config.name, data.name) == ("mse", "simulated")
    if simulates and data != DataConfig(name="simulated"):
        raise UsageError(
            f"name={config.name} needs the true spectrum, so it simulates its own trials. "
            "Leave out the data options; n_trials, repeats and seed set its size and its draw."
        )
    if data.name == "simulated" and config.name == "seizure":
        raise UsageError("name=seizure needs recordings. Add data=bonn data.path=FOLDER.")
    if data.name == "simulated" and config.name != "classification":
        return None
    trials = load_trials(data, needs_labels=config.name != "mse")
    for warning in trials.warnings:
        warn(warning)
    return trials


def _conduct(config: StudyConfig, trials: Any) -> dict[str, Any]:

    if config.name == "mse" and trials:
        return recorded_mse.recorded_mse(config, trials)
    if config.name in ("mse", "realizations"):
        return getattr(mse, config.name)(config)
    module = {"classification": classification, "seizure": seizure, "imagery": imagery}[config.name]
    return getattr(module, config.name)(config, trials)


def run_study(
    options: dict[str, Any], path: Path, command: str, say: Callable[[str], None]
) -> Page:

    config, folder = configure(StudyConfig, options), RunFolder(path)
    trials = _load(config)
    with folder.exclusive(), limited_threads(None):
        folder.claim({"study": config.name, **options}, trials.content_hash() if trials else "")
        say(f"Running the study {config.name}; its results go to {path}")
        result = _conduct(config, trials)

        def build() -> Page:
            page = PAGES[config.name](result)
            page.sections.append(Section("Repeat this study", code=command))
            return page

        page = write_page(build, path)
        result.pop("plots", None)
        folder.write(
            "study", {"name": config.name, **result, "command": command, "lspnet": __version__}
        )
    return page
