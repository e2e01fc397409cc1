"""Locally stationary processes (Anderson and Sandsten 2018, 2020): model, inference, tapers."""

from .hats import HATSFit, fit_hats
from .likelihood import fit_likelihood
from .model import LSPParameters, covariance, simulate, wigner_ville_spectrum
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
