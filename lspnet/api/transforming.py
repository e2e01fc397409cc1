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
from lspnet.storage import atomic, write_table
from lspnet.targets.classes import Classes

from .tables import band_power, feature_table, long_table

FORMAT_VERSION = 1


def _fitted(options: dict[str, Any], until: str) -> tuple[Pipeline, Trials]:
    data, device = (
        configure(DataConfig, options["data"], "data"),
        choose_devices(options["trainer"])[0],
    )
    if options["checkpoint"]:
        pipeline = load(str(options["checkpoint"]), device, module=options["module"])
        if "features" not in pipeline.stages:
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


def _write_arrays(output: Path, trials: Trials, values: Any, axes: dict[str, Any]) -> None:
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
        if options["physical"]:
            options = options | {"estimator": {"name": "none"}}
        pipeline, trials = _fitted(options, "estimator" if options["physical"] else until)
        for warning in [*trials.warnings, *pipeline.warnings()]:
            warn(warning)
        shrink = "Pick fewer data.channels or data.subjects, or raise estimator.hop."
        check_memory("The output", pipeline.trial_bytes * len(trials), shrink)
        if options["physical"]:
            values, names = band_power(pipeline, trials, options["bands"])
            axes: dict[str, Any] = {"feature_names": names}
        elif until == "features":
            values, names = pipeline.features(trials.x)
            meaning = f" ({pipeline.feature_stage.meaning})" * (output.suffix.lower() == ".csv")
            axes = {"feature_names": [name + meaning for name in names]}
        else:
            values, grid = pipeline.images(trials.x)
            axes = {"ch_names": grid.ch_names, "freqs": grid.freqs, "times": grid.times}
    if output.suffix.lower() != ".csv":
        _write_arrays(output, trials, values, axes)
        return values.shape
    table = feature_table(trials, values, axes["feature_names"], options["per"])
    if options.get("long"):
        table = long_table(table, values.shape[1], pipeline.chain[-1].input.ch_names)
    write_table(output, table)
    return table.shape
