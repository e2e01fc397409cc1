"""The process: covariance q((s + t) / 2) r(s − t) cos(2π f0 (s − t)), its spectrum, its trials."""

from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits


@dataclass(frozen=True)
class LSPParameters:
    """Holds the papers' parameters. Time runs from the first sample of a trial.

    Attributes
    ----------
    L, a_q : float
        Background power, and the height of the burst above it, in the signal's unit squared.
    b_q : float
        Time of the burst's peak, in seconds.
    c_q, c_r : float
        Narrowness of the burst and of the correlation, in 1/s². A covariance needs c_r > c_q.
    f0 : float
        Carrier frequency, in hertz.

    Examples
    --------
    >>> parameters = lsp.LSPParameters(L=120, a_q=500, b_q=0.2, c_q=800, c_r=15000, f0=25)
    >>> parameters.q(np.array([0.2]))
    array([620.])
    """

    L: float
    a_q: float
    b_q: float
    c_q: float
    c_r: float
    f0: float = 0.0

    def q(self, times: np.ndarray) -> np.ndarray:
        """Return the power at each time in seconds, in the signal's unit squared."""
        return self.L + self.a_q * np.exp(-self.c_q * (times - self.b_q) ** 2 / 2)

    def r(self, lags: np.ndarray) -> np.ndarray:
        """Return the correlation at each lag in seconds, without the carrier."""
        return np.exp(-self.c_r * lags**2 / 8)


def covariance(parameters: LSPParameters, n_times: int, sfreq: float) -> np.ndarray:
    """Compute the covariance of one trial.

    Parameters
    ----------
    parameters : LSPParameters
    n_times : int
        Samples in a trial.
    sfreq : float
        Sampling rate in hertz.

    Returns
    -------
    ndarray, shape (n_times, n_times)
        In the signal's unit squared.

    Examples
    --------
    >>> lsp.covariance(parameters, 256, sfreq=512).shape
    (256, 256)
    """
    times = np.arange(n_times) / sfreq
    midpoints, lags = np.add.outer(times, times) / 2, np.subtract.outer(times, times)
    return parameters.q(midpoints) * parameters.r(lags) * np.cos(2 * np.pi * parameters.f0 * lags)


def wigner_ville_spectrum(
    parameters: LSPParameters, times: np.ndarray, freqs: np.ndarray, *, mirror: bool = True
) -> np.ndarray:
    """Compute the true two-sided density of the process.

    Parameters
    ----------
    parameters : LSPParameters
    times : ndarray, shape (n_times,)
        In seconds.
    freqs : ndarray, shape (n_freqs,)
        In hertz.
    mirror : bool
        A real process has a lobe at f0 and its mirror at −f0. The papers leave the mirror out.

    Returns
    -------
    ndarray, shape (n_freqs, n_times)
        In the signal's unit squared per hertz.

    Examples
    --------
    >>> lsp.wigner_ville_spectrum(parameters, np.arange(256) / 512, np.arange(100)).shape
    (100, 256)
    """
    centres = [parameters.f0, -parameters.f0] if mirror else [parameters.f0]
    lobes = sum(np.exp(-2 * (2 * np.pi * (freqs - f0)) ** 2 / parameters.c_r) for f0 in centres)
    return np.outer(np.sqrt(8 * np.pi / parameters.c_r) * lobes / 2, parameters.q(times))


def simulate(
    parameters: LSPParameters,
    n_trials: int,
    n_times: int,
    sfreq: float,
    *,
    jitter: float = 0.0,
    seed: int | np.random.Generator = 0,
) -> np.ndarray:
    """Draw real trials of the process.

    Parameters
    ----------
    parameters : LSPParameters
    n_trials : int
    n_times : int
        Samples in a trial.
    sfreq : float
        Sampling rate in hertz.
    jitter : float
        The carrier of each trial is uniform within this many hertz of f0.
    seed : int or numpy.random.Generator

    Returns
    -------
    ndarray, shape (n_trials, n_times)

    Examples
    --------
    >>> lsp.simulate(parameters, 100, 256, sfreq=512).shape
    (100, 256)
    """
    rng = np.random.default_rng(seed)
    # BLAS rounds differently on more threads, and one seed must give the same trials.
    with threadpool_limits(1, user_api="blas"):
        # The matrix is numerically singular, so Cholesky fails. The symmetric root does not depend
        # on the signs that the solver gives the eigenvectors.
        values, vectors = np.linalg.eigh(covariance(replace(parameters, f0=0), n_times, sfreq))
        root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
        in_phase, quadrature = rng.standard_normal((2, n_trials, n_times)) @ root
    carriers = parameters.f0 + rng.uniform(-jitter, jitter, n_trials)
    angles = 2 * np.pi * np.outer(carriers, np.arange(n_times) / sfreq)
    return in_phase * np.cos(angles) + quadrature * np.sin(angles)
