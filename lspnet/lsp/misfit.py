"""How far a fitted LSP's tapers mix frequencies of unlike power into one point of an image."""

import numpy as np
from torch import Tensor

from .spectrum import welch_spectra

TOLERATED_DB = 3.0  # a factor of two; the papers' simulations have 1.4
_MAX_SIGNALS, _LEAST_TRIALS = 400, 32
_HIGHEST = 40.0  # Hz; above, the papers' own simulations have next to no power to set it against
_CHANCE_DB = 6.0  # about what the spectrum of one trial of white noise shows


def mixing_in_db(
    x: Tensor, tapers: Tensor, weights: Tensor, sfreq: float, freqs: np.ndarray
) -> float:
    """Return by how many decibels the power that reaches a point differs from its frequency's own.

    That is the median over the channels and frequencies. Weights count by their size: those of
    opposite signs cancel in a mean over trials, but not in the image of one.

    Parameters
    ----------
    x : Tensor, shape (n_trials, n_channels, n_times)
    tapers : Tensor, shape (n_channels, n_tapers, n_window)
    weights : Tensor, shape (n_channels, n_tapers)
    sfreq : float
    freqs : ndarray
        Those of the image, in hertz.
    """
    n_window = min(max(4, round(sfreq)), x.shape[-1])
    x = x[:: 1 + len(x) // max(_LEAST_TRIALS, _MAX_SIGNALS // x.shape[1])]
    spectra = welch_spectra(x, n_window).mean(0).cpu().numpy()
    bins, n_fft = np.fft.rfftfreq(n_window, 1 / sfreq), 2 * max(n_window, tapers.shape[2])
    freqs = freqs[freqs <= max(_HIGHEST, freqs.min())]
    freqs = freqs[:: 1 + len(freqs) // 50]
    sources = np.abs(np.fft.fftfreq(n_fft, 1 / sfreq))
    offsets = (np.arange(n_fft) - np.round(freqs * n_fft / sfreq).astype(int)[:, None]) % n_fft
    medians = []
    for power, shapes, sizes in zip(
        spectra, tapers.cpu().numpy(), weights.abs().cpu().numpy(), strict=True
    ):
        if power.all() and sizes.any():
            window = sizes @ np.abs(np.fft.fft(shapes, n_fft)) ** 2
            around, here = np.interp(sources, bins, power), np.interp(freqs, bins, power)
            shares, gaps = window[offsets] * around, np.abs(10 * np.log10(around / here[:, None]))
            medians.append(np.median((shares * gaps).sum(1) / shares.sum(1)))
    by_chance = _CHANCE_DB**2 * n_window / (len(x) * x.shape[-1])
    return float(np.sqrt(max(0, np.median(medians or [0]) ** 2 - by_chance)))
