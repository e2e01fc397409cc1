"""Writes the time-frequency images or the features of trials."""

from pathlib import Path
from typing import Any

import numpy as np

from lspnet.data.config import DataConfig
from lspnet.data.limits import check_memory
from lspnet.data.loading import load_trials
from lspnet.data.trials import Trials
from lspnet.errors import UsageError, warn
from lspnet.options import configure
from lspnet.pipeline import Pipeline, load
from lspnet.pipeline.composing import stages_of
from lspnet.runs.devices import choose_devices
from lspnet.runs.threads import limited_threads
from lspnet.storage import atomic, write_csv
from lspnet.targets.classes import Classes

FORMAT_VERSION = 1


def _fitted(options: dict[str, Any], until: str) -> tuple[Pipeline, Trials]:

    data, device = (
        configure(DataConfig, options["data"], "data"),
        choose_devices(options["trainer"])[0],
    )
    if options["checkpoint"]:
        pipeline = load(str(options["checkpoint"]), device, module=options["module"])
        if until not in pipeline.stages:
            raise UsageError("This model works on the waveforms. Leave out checkpoint.")
        return pipeline, load_trials(data, pipeline.spec)
    trials = load_trials(data, needs_labels=False)
    labelled = bool(trials.target.is_known(trials.y).all())
    target = trials.target if labelled else Classes([])
    pipeline = Pipeline(
        stages_of(options), trials.spec, target.class_names, until=until, target=target
    )
    if learning := [stage.name for stage in pipeline.chain if stage.learns]:
        warn(
            f"{', '.join(learning)} learned from all these trials, so cross-validation on the "
            "output can be too good. Give a checkpoint that was trained on other trials."
        )
    return pipeline.to(device).fit(trials.x, trials.y if labelled else 0 * trials.strata), trials


def _write(output: Path, trials: Trials, values: Any, axes: dict[str, Any]) -> None:

    if output.suffix.lower() == ".csv":
        labels = trials.target.shown(trials.y).tolist()
        columns = zip(trials.subjects.tolist(), labels, values, strict=True)
        rows = ([i, subject, label, *row] for i, (subject, label, row) in enumerate(columns))
        write_csv(output, ["trial", "subject", "label", *axes["feature_names"]], rows)
        return
    ids: dict[str, Any] = {
        "y": trials.y,
        "class_names": np.array(trials.class_names, str),
        "subject": trials.subjects,
    }
    with atomic(output) as partial, partial.open("wb") as file:
        if output.suffix.lower() == ".npy":
            np.save(file, values)
        else:
            np.savez(file, X=values, format_version=FORMAT_VERSION, **ids, **axes)


def transform(options: dict[str, Any], until: str, output: Path) -> tuple[int, ...]:
    """Write the output of the stages up to ``until``, and return its shape."""

    with limited_threads(None):
        pipeline, trials = _fitted(options, until)
        for warning in [*trials.warnings, *pipeline.warnings()]:
            warn(warning)
        shrink = "Pick fewer data.channels or data.subjects, or raise estimator.hop."
        check_memory("The output", pipeline.trial_bytes * len(trials), shrink)
        if until == "features":
            values, names = pipeline.features(trials.x)
            axes: dict[str, Any] = {"feature_names": names}
        else:
            values, grid = pipeline.images(trials.x)
            axes = {"ch_names": grid.ch_names, "freqs": grid.freqs, "times": grid.times}
    _write(output, trials, values, axes)
    return values.shape
