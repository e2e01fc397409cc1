"""The MSE-optimal kernel of a locally stationary process, and the tapers that realise it."""

from dataclasses import replace
from typing import Literal

import numpy as np
from scipy import fft, linalg

from .model import LSPParameters

Method = Literal["signed", "published"]

# Far from the origin the noise term vanishes faster than the leakage from the trial's edges.
# This share of its peak, added to the denominator, keeps the kernel from passing that leakage.
_FLOOR = 2e-3
_VANISHED = 1e-8  # the kernel goes with its square


def optimal_kernel(
    parameters: LSPParameters, n_times: int, sfreq: float, n_lags: int, method: Method = "signed"
) -> np.ndarray:
    """Compute the ambiguity kernel with the least mean squared error.

    Parameters
    ----------
    parameters : LSPParameters
    n_times : int
        Samples in a trial.
    sfreq : float
        Sampling rate in hertz.
    n_lags : int
        The number of lags, in whole samples from zero.
    method : {"signed", "published"}
        ``"signed"`` transforms q over the finite trial. ``"published"`` is the papers' closed form,
        with their Dirac delta set to one.

    Returns
    -------
    ndarray, shape (4 * n_times, n_lags)
        The rows are the Doppler frequencies ``fftfreq(4 * n_times, 0.5 / sfreq)``.

    Examples
    --------
    >>> lsp.optimal_kernel(parameters, 256, 512, n_lags=64).shape
    (1024, 64)
    """
    half = _half_kernel(parameters, n_times, sfreq, n_lags, method).T
    return np.pad(np.concatenate([half, half[-2:0:-1]]), ((0, 0), (0, n_lags - half.shape[1])))


def _half_kernel(
    parameters: LSPParameters, n_times: int, sfreq: float, n_lags: int, method: Method
) -> np.ndarray:
    """It is even in Doppler: (lags, 2 n_times + 1), without the lags at which r has vanished."""
    step = 0.5 / sfreq  # midpoints of two samples lie on a half-sample grid
    doppler = 2 * np.pi * fft.rfftfreq(4 * n_times, step)
    lags = np.arange(n_lags) / sfreq
    if method == "published":
        q_power, q_overlap = _closed_form(parameters, doppler, lags)
    else:
        lags = lags[parameters.r(lags) > _VANISHED]
        peak = parameters.L + parameters.a_q
        if peak == 0:  # a flat channel: any tapers will do
            parameters, peak = replace(parameters, L=1), 1
        q = parameters.q(np.arange(2 * n_times) * step) / peak
        q_power = np.abs(fft.rfft(q, 4 * n_times) * step) ** 2
        q_overlap = fft.irfft(q_power)[: 2 * len(lags) : 2] / step
    r_power = 2 * np.sqrt(np.pi / parameters.c_r) * np.exp(-(doppler**2) / parameters.c_r)
    signal = np.outer(parameters.r(lags) ** 2, q_power)
    total = np.outer(q_overlap.clip(0), r_power if method == "published" else r_power.clip(1e-100))
    total += 1e-300 if method == "published" else _FLOOR * total[:, 0].max()
    total += signal
    return np.divide(signal, total, out=signal)


def _closed_form(
    parameters: LSPParameters, doppler: np.ndarray, lags: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Equations 12 and 13 of the 2018 paper."""
    peak, c_q = parameters.L + parameters.a_q, parameters.c_q
    level, height = (parameters.L / peak, parameters.a_q / peak) if peak else (1, 0)
    cross = height * level * np.sqrt(2 * np.pi / c_q)
    q_power = 2 * np.pi * height**2 / c_q * np.exp(-(doppler**2) / c_q)
    q_power[0] += level**2 + 2 * cross
    burst_overlap = height**2 * np.sqrt(np.pi / c_q) * np.exp(-c_q * lags**2 / 4)
    return q_power, level**2 / (2 * np.pi) + burst_overlap + cross


def optimal_tapers(
    parameters: LSPParameters,
    n_times: int,
    sfreq: float,
    *,
    n_window: int | None = None,
    n_tapers: int = 32,
    method: Method = "signed",
) -> tuple[np.ndarray, np.ndarray]:
    """Compute the tapers and weights whose spectrogram has the least mean squared error.

    Parameters
    ----------
    parameters : LSPParameters
    n_times : int
        Samples in a trial.
    sfreq : float
        Sampling rate in hertz.
    n_window : int, optional
        The longest taper in samples, by default the trial. The length is made odd.
    n_tapers : int
        The most tapers to keep.
    method : {"signed", "published"}
        ``"signed"`` keeps the eigenvalues of largest magnitude, negative ones too, so the spectrum
        can dip below zero. ``"published"`` keeps those above a tenth of the largest.

    Returns
    -------
    tapers : ndarray, shape (n_tapers, n_window)
        Each has unit energy.
    weights : ndarray, shape (n_tapers,)

    Examples
    --------
    >>> tapers, weights = lsp.optimal_tapers(parameters, 256, 512, n_tapers=8)
    >>> tapers.shape
    (8, 255)
    """
    half = (min(n_window or n_times, n_times) - 1) // 2
    kernel = _half_kernel(parameters, n_times, sfreq, 2 * half + 1, method)
    time_lag = np.zeros((2 * half + 1, 2 * half + 1))
    time_lag[: len(kernel)] = fft.dct(kernel, 1)[:, : 2 * half + 1] / (2 * n_times)
    if 2 * (2 * half + 1) <= n_times:
        # A short window holds only part of the smoothing in time; restore the lost gain.
        time_lag *= kernel[0, 0] / (2 * time_lag[0, ::2].sum() - time_lag[0, 0])
    values, vectors = _eigenvectors(time_lag)
    order = np.argsort(-abs(values), kind="stable")
    if method == "published":
        order = order[values[order] > values.max() / 10]
    order = order[:n_tapers]
    tapers = vectors[order]
    # Fix each sign by the first half, since an odd taper has two equal peaks.
    peaks = abs(tapers[:, : half + 1]).argmax(1)
    signs = np.where(tapers[np.arange(len(tapers)), peaks] < 0, -1, 1)
    return tapers * signs[:, None], values[order]


def _eigenvectors(time_lag: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the rotated kernel, in rows. They are even or odd: two problems of half the size."""
    offsets = np.arange(len(time_lag) // 2 + 1)
    sums, distances = offsets[:, None] + offsets, abs(offsets[:, None] - offsets)
    same_side, across = time_lag[distances, sums], time_lag[sums, distances]
    scales = np.where(offsets, 1, 0.5**0.5)
    even_values, even = linalg.eigh((same_side + across) * np.outer(scales, scales), driver="evd")
    even = even.T / scales
    odd_values, odd = np.zeros(0), np.zeros((0, 0))
    if len(offsets) > 1:
        odd_values, odd = linalg.eigh((same_side - across)[1:, 1:], driver="evd")
    even = np.hstack([even[:, :0:-1], even])
    odd = np.hstack([-odd.T[:, ::-1], np.zeros((len(odd), 1)), odd.T])
    return np.concatenate([even_values, odd_values]), np.vstack([even, odd]) / 2**0.5
