"""What a finished run consists of, and the record of how it came about."""

import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from lspnet import __version__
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
    files: dict[str, dict[str, Any] | bytes | Path]  # of the steps
    code: str | None  # see fingerprint.py


def provenance(run: Run, pipeline: Pipeline, command: str) -> dict[str, Any]:
    return {
        "subject_models": run.subject_models,
        "uses_test_labels": False,
        "data": run.trials.summary(),
        "data_hash": run.trials.content_hash(),
        "splits_hash": splits_hash(run.splits),
        "findings": pipeline.findings(),
        **({"along": pipeline.along.stored()} if run.evaluation.is_along else {}),
        "command": command,
        "config": run.config.as_options(),
        "device": str(run.ranks.device),
        "kernel": kernel_path() if run.ranks.device.type == "cpu" else "torch",
        "n_processes": run.ranks.world,
        "versions": {
            "lspnet": __version__,
            "python": platform.python_version(),
            **{name: version(name) for name in _LIBRARIES},
        },
    }
