"""Whitening of short trials, which are first continued by their linear forecast."""

import torch
from scipy.fft import next_fast_len
from torch import Tensor

from ._framing import in_blocks


def padded_length(n_times: int, n_forecast: int) -> int:
    """Return the length of the FFT of a trial with a forecast at each end."""
    return 2 * next_fast_len(-(-(n_times + 2 * n_forecast) // 2), real=True)


def _convolved(a: Tensor, b: Tensor, start: int, length: int) -> Tensor:
    """Return that part of the convolution, by an FFT whose wrap-around does not reach it."""
    n_fft = max(start + length, a.shape[-1] + b.shape[-1] - 1 - start)
    n_fft = 2 * next_fast_len(-(-n_fft // 2), real=True)
    product = torch.fft.rfft(a, n_fft) * torch.fft.rfft(b, n_fft)
    return torch.fft.irfft(product, n_fft).narrow(-1, start, length)


def forecast(past: Tensor, error_filter: Tensor, response: Tensor) -> Tensor:
    """Continue signals by an autoregressive model with no further innovations.

    Parameters
    ----------
    past : Tensor, shape (..., n_channels, order)
        The last samples.
    error_filter : Tensor, shape (n_channels, order + 1)
        The model's prediction-error filter, which starts with one.
    response : Tensor, shape (n_channels, n_forecast)
        The impulse response of that filter's inverse.

    Returns
    -------
    Tensor, shape (..., n_channels, n_forecast)
    """
    # Zeros after the end would have these prediction errors, and the forecast cancels them.
    errors = _convolved(past, error_filter, past.shape[-1], past.shape[-1])
    return -_convolved(errors, response, 0, response.shape[-1])


def whiten(x: Tensor, gains: Tensor, error_filter: Tensor, response: Tensor) -> Tensor:
    """Filter ``x`` (..., n_channels, n_times) at zero phase, without its mean.

    ``gains`` (n_channels, n_bins) are for the FFT of `padded_length`, and the other two for
    `forecast`. A step at the trial's end would leak the strong frequencies into the weak ones.
    It works in float64, because the gains span many decades.
    """
    n_times, order, n_fft = x.shape[-1], error_filter.shape[-1] - 1, 2 * (gains.shape[-1] - 1)
    gains, error_filter, response = gains.double(), error_filter.double(), response.double()

    def of_block(trials: Tensor) -> Tensor:
        centred = trials.double() - trials.narrow(-1, 0, 1)  # so a flat channel is exactly zero
        centred = centred - centred.mean(-1, keepdim=True)
        ends = [centred.narrow(-1, 0, order).flip(-1), centred.narrow(-1, n_times - order, order)]
        before, after = forecast(torch.stack(ends), error_filter, response).unbind()
        spectrum = torch.fft.rfft(torch.cat([before.flip(-1), centred, after], -1), n_fft)
        whitened = torch.fft.irfft(spectrum * gains, n_fft)
        return whitened.narrow(-1, response.shape[-1], n_times).to(x.dtype)

    return in_blocks(of_block, x.reshape(-1, *x.shape[-2:]), 32 * len(gains) * n_fft).view(x.shape)
