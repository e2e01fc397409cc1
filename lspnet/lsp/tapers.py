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


def optimal_kernel(
    parameters: LSPParameters, n_times: int, sfreq: float, n_lags: int, method: Method = "signed"
) -> np.ndarray:
    """The ambiguity kernel, shape (4 n_times, n_lags), for trials of ``n_times`` samples.

    Rows are the Doppler frequencies ``fftfreq(4 * n_times, 0.5 / sfreq)``, and columns are lags
    of whole samples. ``"signed"`` transforms q over the finite trial; ``"published"`` is the
    papers' closed form, with their Dirac delta set to one.
    """
    step = 0.5 / sfreq  # midpoints of two samples lie on a half-sample grid
    doppler = 2 * np.pi * fft.fftfreq(4 * n_times, step)
    lags = np.arange(n_lags) / sfreq
    if method == "published":
        q_power, q_overlap = _closed_form(parameters, doppler, lags)
    else:
        peak = parameters.L + parameters.a_q
        if peak == 0:  # a flat channel: any tapers will do
            parameters, peak = replace(parameters, L=1), 1
        q = parameters.q(np.arange(2 * n_times) * step) / peak
        q_power = np.abs(fft.fft(q, 4 * n_times) * step) ** 2
        q_overlap = fft.ifft(q_power).real[: 2 * n_lags : 2] / step
    r_power = 2 * np.sqrt(np.pi / parameters.c_r) * np.exp(-(doppler**2) / parameters.c_r)
    signal = np.outer(q_power, parameters.r(lags) ** 2)
    noise = np.outer(r_power, q_overlap.clip(0))
    floor = 1e-300 if method == "published" else _FLOOR * noise.max()
    return signal / (signal + noise + floor)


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
    """Unit-energy tapers (at most ``n_tapers``, odd length ≤ ``n_window``) and their weights.

    ``"signed"`` keeps the eigenvalues of largest magnitude, negative ones too, so the spectrum
    can dip below zero. ``"published"`` keeps those above a tenth of the largest.
    """
    half = (min(n_window or n_times, n_times) - 1) // 2
    offsets = np.arange(-half, half + 1)
    kernel = optimal_kernel(parameters, n_times, sfreq, len(offsets), method)
    time_lag = 2 * fft.irfft(kernel[: 2 * n_times + 1], axis=0)
    rotated = time_lag[np.add.outer(offsets, offsets), abs(np.subtract.outer(offsets, offsets))]
    if 2 * len(offsets) <= n_times:
        # A short window holds only part of the smoothing in time; restore the lost gain.
        rotated *= kernel[0, 0] / np.trace(rotated)
    values, vectors = linalg.eigh(rotated)
    order = np.argsort(-abs(values), kind="stable")
    if method == "published":
        order = order[values[order] > values.max() / 10]
    order = order[:n_tapers]
    tapers = vectors[:, order].T
    # Fix each sign by the first half, since an odd taper has two equal peaks.
    peaks = abs(tapers[:, : half + 1]).argmax(1)
    signs = np.where(tapers[np.arange(len(tapers)), peaks] < 0, -1, 1)
    return tapers * signs[:, None], values[order]
