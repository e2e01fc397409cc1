"""Former module paths, which scripts import and pickled scikit-learn estimators still name."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_FOLDERS = [
    ("stages", "stages.estimator", "cohen lsp mdct multitaper wavelet"),
    ("stages", "stages.features", "covariance descriptors morphology power ranking waveform"),
    ("models", "models.networks", "cnn mlp trainer training"),
    ("models", "pipeline", "wiring"),
    ("evaluation", "runs", "candidates comparison distributed experiment folder loggers"),
    ("evaluation", "runs", "runner search threads"),
    ("data", "data.readers", "files reading"),
    ("data", "data.meaning", "channels events ids timeline"),
    ("data", "data.cutting", "assemble conform epoching screening"),
]
MOVED = {
    "lspnet.models.network": "lspnet.models.networks.base",
    "lspnet.evaluation.intervals": "lspnet.targets.class_intervals",
    "lspnet.evaluation.curves": "lspnet.targets.class_curves",
    **{
        f"lspnet.{old}.{name}": f"lspnet.{new}.{name}"
        for old, new, names in _FOLDERS
        for name in names.split()
    },
}


class MovedModules(MetaPathFinder, Loader):
    def find_spec(self, fullname: str, path: Any, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if fullname in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])
