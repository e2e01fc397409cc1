"""Hankel-Toeplitz separation (Anderson and Sandsten 2019), with the carrier fitted too.

The fits work in samples and on trials of unit power, so neither rate nor unit affects them.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .least_squares import fit_curves
from .model import LSPParameters

_MIN_POWER = 1e-3  # keeps the division by q finite
_VALUES_AT_ONCE = 2**23
_TIMES_AT_ONCE = 48


@dataclass(frozen=True)
class HATSFit:
    """Holds the result of `fit_hats`.

    Attributes
    ----------
    parameters : LSPParameters
    q_fit, r_fit : float
        The share of variance (R²) that the model explains in the power and in the correlation.

    Examples
    --------
    >>> fit = lsp.fit_hats(lsp.simulate(parameters, 100, 256, sfreq=512), 512)
    >>> bool(fit.r_fit > 0.9)
    True
    """

    parameters: LSPParameters
    q_fit: float
    r_fit: float


def fit_hats(x: np.ndarray, sfreq: float, *, max_lag: int | None = None) -> HATSFit:
    """Fit the model to trials by Hankel-Toeplitz separation (HATS).

    Parameters
    ----------
    x : ndarray, shape (n_trials, n_times)
        Trials of one channel, with zero mean, in any unit.
    sfreq : float
        Sampling rate in hertz.
    max_lag : int, optional
        Only lags below this many samples are used.

    Returns
    -------
    HATSFit

    Examples
    --------
    >>> x = lsp.simulate(parameters, 100, 256, sfreq=512)
    >>> round(lsp.fit_hats(x, 512).parameters.b_q, 1)
    0.2
    """
    x = np.asarray(x)
    if x.ndim != 2:
        raise ValueError(f"HATS needs finite trials (n_trials, n_times ≥ 4); got {x.shape}.")
    return fit_channels(x[:, None], sfreq, max_lag)[0]


def fit_channels(x: np.ndarray, sfreq: float, max_lag: int | None) -> list[HATSFit]:
    """A fit for each channel of (n_trials, n_channels, n_times)."""
    n_trials, n_channels, n_times = x.shape
    if n_times < 4 or not n_trials or not np.isfinite(x).all():
        raise ValueError(f"HATS needs finite trials (n_trials, n_times ≥ 4); got {x.shape[::2]}.")
    n_lags = max(3, min(n_times // 2, max_lag or n_times))
    at_once = max(1, _VALUES_AT_ONCE // (n_times * max(n_lags, n_trials)))
    groups = (x[:, start : start + at_once] for start in range(0, n_channels, at_once))
    return [fit for group in groups for fit in _fit(_lag_products(group, n_lags), sfreq)]


def _lag_products(x: np.ndarray, n_lags: int) -> np.ndarray:
    """The mean of x[t] x[t + lag] over trials, (n_channels, n_times, n_lags); zero past the end."""
    n_trials, n_channels, n_times = x.shape
    padded = np.zeros((n_channels, n_trials, n_times + n_lags))
    padded[..., :n_times] = x.transpose(1, 0, 2)
    padded /= n_trials**0.5
    products = np.empty((n_channels, n_times, n_lags))
    for start in range(0, n_times, _TIMES_AT_ONCE):
        stop = min(start + _TIMES_AT_ONCE, n_times)
        band = padded[..., start:stop].mT @ padded[..., start : stop + n_lags]
        diagonals = sliding_window_view(band.reshape(n_channels, -1), n_lags, 1)
        products[:, start:stop] = diagonals[:, :: band.shape[2] + 1]
    return products


def _fit(products: np.ndarray, sfreq: float) -> list[HATSFit]:
    n_channels, n_times, n_lags = products.shape
    powers = products[..., 0].mean(1)
    flat = LSPParameters(0, 0, n_times / sfreq / 2, (sfreq / n_times) ** 2, sfreq**2 / 4)
    fits, live = [HATSFit(flat, 0.0, 0.0)] * n_channels, np.flatnonzero(powers)
    if not len(live):
        return fits
    if len(live) < n_channels:
        products, powers = products[live], powers[live]
    counts = n_times - np.arange(n_lags)

    # A first look at r bounds c_q, or q would fit a spike of noise and force c_r up with it.
    rough_c_r, _ = _search_correlation(products.sum(1) / counts / powers[:, None], n_times)
    bursts, q_fits = _fit_power(products[..., 0] / powers[:, None], rough_c_r)
    q = _power_curves(bursts, np.arange(2 * n_times + n_lags - 2) / 2)[0]
    hankel = sliding_window_view(1 / q, n_lags, 1)[:, ::2]
    correlations = np.einsum("ctl,ctl->cl", products, hankel) / counts
    rhythms, r_fits = _fit_correlation(correlations / correlations[:, :1], n_times, bursts[:, 3])
    table = np.c_[powers, bursts, rhythms, q_fits, r_fits].tolist()
    for index, row in zip(live, table, strict=True):
        power, level, height, centre, log_c_q, log_c_r, carrier, q_fit, r_fit = row
        c_q, c_r = (np.exp([log_c_q, log_c_r]) * sfreq**2).tolist()
        parameters = LSPParameters(
            level * power, height * power, centre / sfreq, c_q, c_r, carrier * sfreq
        )
        fits[index] = HATSFit(parameters, q_fit, r_fit)
    return fits


def _power_curves(bursts: np.ndarray, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    level, height, centre, log_c_q = bursts.T[..., None]
    pull = np.exp(log_c_q) * (samples - centre)
    exponent = -pull * (samples - centre) / 2
    bump = np.exp(exponent.clip(-100))
    slopes = [np.ones_like(bump), bump, height * bump * pull, height * bump * exponent]
    return level + height * bump, np.stack(slopes, 1)


@lru_cache(32)
def _bump_grid(n_times: int, widest: float, narrowest: float) -> tuple[np.ndarray, ...]:
    """Centres, widths, the bumps less their means, those means, and the squared norms."""
    grid = np.meshgrid(np.linspace(0, n_times - 1, 25), np.linspace(widest, narrowest, 10))
    centres, widths = (axis.ravel() for axis in grid)
    bumps = np.exp(-np.exp(widths)[:, None] * (np.arange(n_times) - centres[:, None]) ** 2 / 2)
    centred = bumps - bumps.mean(1, keepdims=True)
    return centres, widths, centred, bumps.mean(1), (centred**2).sum(1) + 1e-12


def _fit_power(curves: np.ndarray, max_c_q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    n_times = curves.shape[1]
    widest = np.log(4 / n_times**2)
    starts, uppers = [], []
    # Level and height are linear, so a grid over centre and width tries many starts at once.
    for curve, narrowest in zip(curves, np.log(max_c_q).clip(widest + 1), strict=True):
        centres, widths, centred, means, norms = _bump_grid(n_times, widest, narrowest)
        overlap = (centred @ curve).clip(0)
        best = np.argmax(overlap**2 / norms)
        height = overlap[best] / norms[best]
        starts.append([curve.mean() - height * means[best], height, centres[best], widths[best]])
        uppers.append([np.inf, np.inf, n_times - 1, narrowest])
    lower, samples = np.tile([_MIN_POWER, 0, 0, widest], (len(curves), 1)), np.arange(n_times)
    bursts, errors = fit_curves(
        lambda guess: _power_curves(guess, samples),
        curves,
        np.array(starts),
        lower,
        np.array(uppers),
    )
    return bursts, _explained(curves, errors)


@lru_cache(4)
def _rhythm_grid(n_lags: int, n_times: int) -> tuple[np.ndarray, ...]:
    """Rates, carriers, their envelopes and waves, and the squared norm of each product."""
    lags = np.arange(n_lags)
    rates, carriers = np.geomspace(8 / n_times**2, 32, 40), np.linspace(0, 0.5, 2 * n_lags + 1)
    envelopes = np.exp(-(np.outer(rates, lags**2) / 8).clip(max=100))
    waves = np.cos(2 * np.pi * np.outer(lags, carriers))
    return rates, carriers, envelopes, waves, envelopes**2 @ waves**2


def _search_correlation(correlations: np.ndarray, n_times: int) -> tuple[np.ndarray, np.ndarray]:
    """The best c_r and carrier on a grid."""
    rates, carriers, envelopes, waves, norms = _rhythm_grid(correlations.shape[1], n_times)
    best = [(norms - (envelopes * (2 * own)) @ waves).argmin() for own in correlations]
    rate, carrier = np.unravel_index(best, norms.shape)
    return rates[rate], carriers[carrier]


def _fit_correlation(
    correlations: np.ndarray, n_times: int, log_c_q: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    lags = np.arange(correlations.shape[1])

    def curves(guess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        exponent, angles = -np.exp(guess[:, :1]) * lags**2 / 8, 2 * np.pi * guess[:, 1:] * lags
        envelope = np.exp(exponent.clip(-100))
        values = envelope * np.cos(angles)
        return values, np.stack(
            [values * exponent, -2 * np.pi * lags * envelope * np.sin(angles)], 1
        )

    c_r, carrier = _search_correlation(correlations, n_times)
    lower, upper = np.c_[log_c_q + 0.01, 0 * c_r], np.tile([np.log(64), 0.5], (len(c_r), 1))
    # The gradient vanishes at a carrier of zero, so start a little above it.
    start = np.c_[np.log(c_r), carrier.clip(0.1 / len(lags))]
    rhythms, errors = fit_curves(curves, correlations, start, lower, upper)
    return rhythms, _explained(correlations, errors)


def _explained(curves: np.ndarray, errors: np.ndarray) -> np.ndarray:
    spreads = curves.var(1)
    return np.where(spreads > 1e-12, 1 - errors / spreads.clip(1e-12), 0.0)
