"""What a finished run consists of, and the record of how it came about."""

import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from lspnet import __version__
from lspnet.along.decisions import Along
from lspnet.data.trials import Trials
from lspnet.errors import warnings_so_far
from lspnet.evaluation.contrast import Contrast
from lspnet.evaluation.grouped import GroupedTrials
from lspnet.evaluation.splits import Split, splits_hash
from lspnet.functional.compiled import kernel_path
from lspnet.pipeline import Pipeline

from .runner import Run

_LIBRARIES = ("torch", "lightning", "numpy", "scipy", "scikit-learn", "mne")


class Outcome(NamedTuple):
    metrics: dict[str, Any]
    predictions: pd.DataFrame
    pipeline: Pipeline  # fitted on all trials
    trials: GroupedTrials
    splits: list[Split]
    curves: list[dict[str, list[float]]]
    contrast: Contrast | None
    files: dict[str, dict[str, Any] | bytes | Path]  # of the steps
    code: str | None  # see fingerprint.py


def record_of(
    trials: Trials, splits: list[Split], pipeline: Pipeline, command: str, config: dict[str, Any]
) -> dict[str, Any]:
    return {
        "uses_test_labels": False,
        "warnings": list(dict.fromkeys([*trials.warnings, *warnings_so_far()])),
        "data": trials.summary(),
        "data_hash": trials.content_hash(),
        "splits_hash": splits_hash(splits),
        "findings": pipeline.findings(),
        **({"along": pipeline.along.stored()} if pipeline.along != Along() else {}),
        "command": command,
        "config": config,
        "device": str(pipeline.amplitude.device),
        "versions": {
            "lspnet": __version__,
            "python": platform.python_version(),
            **{name: version(name) for name in _LIBRARIES},
        },
    }


def provenance(run: Run, pipeline: Pipeline, command: str) -> dict[str, Any]:
    return {
        "subject_models": run.subject_models if run.keeps_models else {},
        **({"search": run.tuner.summary()} if run.tuner else {}),
        **record_of(run.trials, run.splits, pipeline, command, run.config.as_options()),
        "device": str(run.ranks.device),
        "kernel": kernel_path() if run.ranks.device.type == "cpu" else "torch",
        "n_processes": run.ranks.world,
    }
