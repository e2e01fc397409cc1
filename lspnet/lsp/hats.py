"""Hankel-Toeplitz separation (Anderson and Sandsten 2019), with the carrier fitted too.

The fits work in samples and on trials of unit power, so neither rate nor unit affects them.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from .model import LSPParameters

_MIN_POWER = 1e-3  # keeps the division by q finite


@dataclass(frozen=True)
class HATSFit:
    """Fitted parameters, and the share of variance (R²) that q and r explain in their curves."""

    parameters: LSPParameters
    q_fit: float
    r_fit: float


def fit_hats(x: np.ndarray, sfreq: float, *, max_lag: int | None = None) -> HATSFit:
    """Fit the model to zero-mean trials (n_trials, n_times), using lags below ``max_lag``."""
    x = np.asarray(x, dtype=np.float64)
    if x.ndim != 2 or x.shape[1] < 4 or not len(x) or not np.isfinite(x).all():
        raise ValueError(f"HATS needs finite trials (n_trials, n_times ≥ 4); got {x.shape}.")
    n_times = x.shape[1]
    power = float(np.mean(x**2))
    if power == 0:
        flat = LSPParameters(0, 0, n_times / sfreq / 2, (sfreq / n_times) ** 2, sfreq**2 / 4)
        return HATSFit(flat, 0.0, 0.0)

    n_lags = max(3, min(n_times // 2, max_lag or n_times))
    diagonals = [
        np.einsum("in,in->n", x[:, : n_times - lag], x[:, lag:]) / (len(x) * power)
        for lag in range(n_lags)
    ]
    # A first look at r bounds c_q, or q would fit a spike of noise and force c_r up with it.
    rough_c_r, _ = _search_correlation(np.array([d.mean() for d in diagonals]), n_times)
    burst, q_fit = _fit_power(diagonals[0], rough_c_r)
    hankel = _power_curve(burst, np.arange(2 * n_times - 1) / 2)
    correlation = np.array(
        [np.mean(d / hankel[lag : lag + 2 * len(d) : 2]) for lag, d in enumerate(diagonals)]
    )
    level, height, centre, log_c_q = map(float, burst)
    c_r, carrier, r_fit = _fit_correlation(correlation / correlation[0], n_times, log_c_q)
    parameters = LSPParameters(
        L=level * power,
        a_q=height * power,
        b_q=centre / sfreq,
        c_q=float(np.exp(log_c_q)) * sfreq**2,
        c_r=c_r * sfreq**2,
        f0=carrier * sfreq,
    )
    return HATSFit(parameters, q_fit, r_fit)


def _power_curve(burst: np.ndarray, samples: np.ndarray) -> np.ndarray:
    level, height, centre, log_c_q = burst
    return level + height * np.exp(-np.exp(log_c_q) * (samples - centre) ** 2 / 2)


def _fit_power(curve: np.ndarray, max_c_q: float) -> tuple[np.ndarray, float]:
    n_times = len(curve)
    samples = np.arange(n_times)
    widest = np.log(4 / n_times**2)
    narrowest = max(np.log(max_c_q), widest + 1)

    # Level and height are linear, so a grid over centre and width tries many starts at once.
    grid = np.meshgrid(np.linspace(0, n_times - 1, 25), np.linspace(widest, narrowest, 10))
    centres, widths = (axis.ravel() for axis in grid)
    bumps = np.exp(-np.exp(widths)[:, None] * (samples - centres[:, None]) ** 2 / 2)
    centred = bumps - bumps.mean(1, keepdims=True)
    overlap = (centred @ curve).clip(0)
    heights = overlap / ((centred**2).sum(1) + 1e-12)
    best = np.argmax(heights * overlap)
    start = [curve.mean() - heights[best] * bumps[best].mean(), heights[best]]
    lower, upper = [_MIN_POWER, 0, 0, widest], [np.inf, np.inf, n_times - 1, narrowest]
    fit = least_squares(
        lambda burst: _power_curve(burst, samples) - curve,
        np.clip([*start, centres[best], widths[best]], lower, upper),
        bounds=(lower, upper),
        x_scale=[1, 1, n_times / 10, 1],
    )
    return fit.x, _explained(curve, fit.fun)


def _search_correlation(correlation: np.ndarray, n_times: int) -> tuple[float, float]:
    """The best c_r and carrier on a grid."""
    lags = np.arange(len(correlation))
    rates = np.geomspace(8 / n_times**2, 32, 40)
    carriers = np.linspace(0, 0.5, 2 * len(lags) + 1)
    envelopes = np.exp(-np.outer(rates, lags**2) / 8)
    waves = np.cos(2 * np.pi * np.outer(lags, carriers))
    errors = envelopes**2 @ waves**2 - 2 * (envelopes * correlation) @ waves
    rate, carrier = np.unravel_index(errors.argmin(), errors.shape)
    return float(rates[rate]), float(carriers[carrier])


def _fit_correlation(
    correlation: np.ndarray, n_times: int, log_c_q: float
) -> tuple[float, float, float]:
    lags = np.arange(len(correlation))

    def residual(guess: np.ndarray) -> np.ndarray:
        envelope = np.exp(-np.exp(guess[0]) * lags**2 / 8)
        return envelope * np.cos(2 * np.pi * guess[1] * lags) - correlation

    c_r, carrier = _search_correlation(correlation, n_times)
    lower, upper = [log_c_q + 0.01, 0], [np.log(64), 0.5]
    # The gradient vanishes at a carrier of zero, so start a little above it.
    start = np.clip([np.log(c_r), max(carrier, 0.1 / len(lags))], lower, upper)
    fit = least_squares(residual, start, bounds=(lower, upper), x_scale=[1, 1 / len(lags)])
    return float(np.exp(fit.x[0])), float(fit.x[1]), _explained(correlation, fit.fun)


def _explained(curve: np.ndarray, residual: np.ndarray) -> float:
    spread = curve.var()
    return float(1 - np.mean(residual**2) / spread) if spread > 1e-12 else 0.0
