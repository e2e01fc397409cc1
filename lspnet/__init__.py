"""Classify EEG from time-frequency features.

The public interface is the names below, `lspnet.functional` and `lspnet.lsp`.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from lspnet.errors import UsageError
from lspnet.legacy.modules import MovedModules

if TYPE_CHECKING:
    from lspnet import functional, lsp
    from lspnet.interop.sklearn import TimeFrequencyClassifier, TimeFrequencyFeatures
    from lspnet.pipeline import load

__version__ = "0.1.0"
__all__ = [
    "TimeFrequencyClassifier",
    "TimeFrequencyFeatures",
    "UsageError",
    "functional",
    "load",
    "lsp",
]

sys.meta_path.append(MovedModules())

_HOMES = {
    "load": "lspnet.pipeline",
    "TimeFrequencyClassifier": "lspnet.interop.sklearn",
    "TimeFrequencyFeatures": "lspnet.interop.sklearn",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `lspnet --help` does not wait for torch.
    if name in ("functional", "lsp"):
        return import_module(f"lspnet.{name}")
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'lspnet' has no attribute {name!r}")
