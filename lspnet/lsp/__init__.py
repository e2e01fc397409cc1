"""Locally stationary processes (Anderson and Sandsten 2018, 2020): model, inference, tapers."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .model import LSPParameters, covariance, simulate, wigner_ville_spectrum

if TYPE_CHECKING:
    from .hats import HATSFit, fit_hats
    from .likelihood import fit_likelihood
    from .tapers import optimal_kernel, optimal_tapers

__all__ = [
    "HATSFit",
    "LSPParameters",
    "covariance",
    "fit_hats",
    "fit_likelihood",
    "optimal_kernel",
    "optimal_tapers",
    "simulate",
    "wigner_ville_spectrum",
]

_HOMES = {
    **dict.fromkeys(("HATSFit", "fit_hats"), "hats"),
    **dict.fromkeys(("optimal_kernel", "optimal_tapers"), "tapers"),
    "fit_likelihood": "likelihood",
}


def __getattr__(name: str) -> Any:
    # Imported on first use: reading data needs the model alone, and neither torch nor SciPy.
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
