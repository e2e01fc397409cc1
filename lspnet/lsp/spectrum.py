"""The usual spectrum of each channel, and the filters that whiten trials by it."""

from typing import NamedTuple

import numpy as np
import torch
from scipy import linalg, ndimage, special
from torch import Tensor

from lspnet.functional.whitening import padded_length

_MAX_TRIALS, _AT_ONCE = 400, 2**20
_FLOOR = 1e-4  # of the mean density, so that whitening does not bring back a filter's stop band
_SLOW_WINDOW, _SLOW_BAND = 4, (2, 4)  # seconds, and the hertz over which it gives way to 1 s
_LEAST_WINDOWS = 16  # that the trials of a channel must hold
_SEGMENTS_IN_A_WINDOW = 2  # independent ones, for Hann windows that overlap
_LINE_BINS = 11  # a median over so many takes out the mains and its skirts


class Whitening(NamedTuple):
    """The arguments of `lspnet.functional.whitening.whiten`."""

    gains: np.ndarray
    error_filter: np.ndarray
    response: np.ndarray


def whitening_sizes(n_times: int, sfreq: float) -> tuple[int, int, int]:
    """Return the lengths of a `Whitening`: a model of half a second forecasts one second."""
    n_forecast, order = max(2, round(sfreq)), max(1, min(round(sfreq / 2), n_times // 2))
    return padded_length(n_times, n_forecast) // 2 + 1, order + 1, n_forecast


def welch_spectra(x: Tensor, n_window: int) -> Tensor:
    """Return each signal's power (..., n_window // 2 + 1). White noise reads its variance."""
    window = torch.hann_window(n_window, dtype=torch.float64, device=x.device)

    def of_batch(batch: Tensor) -> Tensor:
        frames = (batch.double() - batch[..., :1]).unfold(-1, n_window, max(1, n_window // 4))
        parts = torch.view_as_real(torch.fft.rfft((frames - frames.mean(-1, True)).mul_(window)))
        squares = parts.square_().mean(-3)
        return (squares[..., 0] + squares[..., 1]) / window.square().sum()

    return torch.cat([of_batch(batch) for batch in x.split(1 + _AT_ONCE // x[0].numel())])


def _geometric_mean(x: Tensor, n_window: int, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the frequencies, and each channel's power over the trials in which it is not flat."""
    spectra = welch_spectra(x, n_window)
    logs = spectra.log().nan_to_num(torch.nan, torch.nan, torch.nan)
    power = logs.nanmean(0).exp().nan_to_num(0).cpu().numpy()
    power[:, 0], power[:, -1] = power[:, 1], power[:, -2]  # which hold half as many estimates
    n_segments = 1 + (x.shape[-1] / n_window - 1) * _SEGMENTS_IN_A_WINDOW
    bias = np.exp(special.digamma(n_segments)) / n_segments  # of a mean of logarithms
    return np.fft.rfftfreq(n_window, 1 / sfreq), power / bias


class UsualSpectrum:
    """The geometric mean of the Welch spectra of trials (n_trials, n_channels, n_times).

    Its windows last a second, and longer for the slowest waves, where EEG falls steeply. A
    channel that is flat in every trial gets a level spectrum, so that it can still carry a
    signal in new trials.
    """

    def __init__(self, x: Tensor, sfreq: float) -> None:
        self.sfreq, self.n_times = sfreq, x.shape[-1]
        some = x[:: -(-len(x) // _MAX_TRIALS)]
        longest = np.clip(len(x) * self.n_times / sfreq / _LEAST_WINDOWS, 1, _SLOW_WINDOW)
        windows = (min(max(4, round(seconds * sfreq)), self.n_times) for seconds in (1, longest))
        (bins, power), (self.bins, slow) = (_geometric_mean(some, n, sfreq) for n in windows)
        self.is_flat = np.asarray(~(power.any(1) & slow.any(1)))
        power[self.is_flat] = slow[self.is_flat] = power[~self.is_flat].mean() if power.any() else 1
        without_lines = ndimage.median_filter(power, (1, _LINE_BINS), mode="nearest")
        floor = _FLOOR * np.maximum(without_lines.mean(1), _FLOOR * power.mean(1))[:, None]
        coarse = np.array([np.interp(self.bins, bins, row) for row in np.log(power + floor)])
        share = np.interp(self.bins, _SLOW_BAND, (1, 0))
        self.logs = share * np.log(slow + floor) + (1 - share) * coarse

    def at(self, freqs: np.ndarray) -> np.ndarray:
        """Return the power (n_channels, n_freqs) at these frequencies in hertz."""
        return np.exp([np.interp(freqs, self.bins, channel) for channel in self.logs])

    def whitening(self) -> Whitening:
        """Return the filters that give these trials about unit variance at every frequency."""
        from scipy import signal  # slow to import

        n_bins, n_taps, n_forecast = whitening_sizes(self.n_times, self.sfreq)
        power = self.at(np.linspace(0, self.sfreq / 2, n_bins))
        correlations = np.fft.irfft(power / power.mean(1, keepdims=True))[:, :n_taps]
        filters = np.array([np.r_[1, -linalg.solve_toeplitz(r[:-1], r[1:])] for r in correlations])
        responses = [signal.lfilter([1], taps, signal.unit_impulse(n_forecast)) for taps in filters]
        return Whitening(power**-0.5, filters, np.array(responses))
