"""Predict classes and numbers from EEG, by time-frequency features.

The public interface is the names below, `lspnet.nn`, `lspnet.functional` and `lspnet.lsp`.

In the examples, ``X`` (40, 3, 128) and ``y`` are trials of two classes at 128 Hz. ``epochs``,
``raw`` and ``trials`` hold the same samples. ``result`` is their evaluation with the preset
``auto``, ``model`` is its model, and ``classifier`` is a fitted `TimeFrequencyClassifier`.
``parameters`` is an `lspnet.lsp.LSPParameters`.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from lspnet.errors import UsageError
from lspnet.legacy.modules import MovedModules

if TYPE_CHECKING:
    from lspnet import functional, lsp, nn
    from lspnet.api.comparison import compare
    from lspnet.api.datamodule import DataModule
    from lspnet.api.decoded import Decoding
    from lspnet.api.decoding import decode
    from lspnet.api.detection import Detection, detect
    from lspnet.api.evaluation import evaluate
    from lspnet.api.result import Result
    from lspnet.api.scoring import score
    from lspnet.api.tfr import tfr
    from lspnet.api.time_frequency import PowerTest, TimeFrequency
    from lspnet.api.trials import Trials, read_trials
    from lspnet.interop.sklearn import (
        TimeFrequencyClassifier,
        TimeFrequencyFeatures,
        TimeFrequencyRegressor,
    )
    from lspnet.models.networks.supervised import SupervisedModule
    from lspnet.pipeline import load

__version__ = "0.5.0"
__all__ = [
    "read_trials",
    "Trials",
    "evaluate",
    "Result",
    "score",
    "compare",
    "load",
    "tfr",
    "TimeFrequency",
    "PowerTest",
    "decode",
    "Decoding",
    "detect",
    "Detection",
    "TimeFrequencyClassifier",
    "TimeFrequencyRegressor",
    "TimeFrequencyFeatures",
    "UsageError",
    "DataModule",
    "SupervisedModule",
    "nn",
    "functional",
    "lsp",
]

sys.meta_path.append(MovedModules())

_HOMES = {
    "read_trials": "lspnet.api.trials",
    "Trials": "lspnet.api.trials",
    "evaluate": "lspnet.api.evaluation",
    "Result": "lspnet.api.result",
    "score": "lspnet.api.scoring",
    "compare": "lspnet.api.comparison",
    "tfr": "lspnet.api.tfr",
    "TimeFrequency": "lspnet.api.time_frequency",
    "PowerTest": "lspnet.api.time_frequency",
    "decode": "lspnet.api.decoding",
    "Decoding": "lspnet.api.decoded",
    "detect": "lspnet.api.detection",
    "Detection": "lspnet.api.detection",
    "DataModule": "lspnet.api.datamodule",
    "SupervisedModule": "lspnet.models.networks.supervised",
    "load": "lspnet.pipeline",
    "TimeFrequencyClassifier": "lspnet.interop.sklearn",
    "TimeFrequencyRegressor": "lspnet.interop.sklearn",
    "TimeFrequencyFeatures": "lspnet.interop.sklearn",
}


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `lspnet --help` does not wait for torch.
    if name in ("nn", "functional", "lsp"):
        return import_module(f"lspnet.{name}")
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'lspnet' has no attribute {name!r}")
