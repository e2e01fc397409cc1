"""The Morlet scalogram."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from ._framing import check_freqs, check_signal
from .filterbank import filter_bank_power
from .precision import real_dtype

_SIGMAS = 5  # a wavelet is cut off this many standard deviations from its centre


def morlet_scalogram(
    x: Tensor,
    *,
    sfreq: float,
    freqs: Tensor | Sequence[float],
    n_cycles: float | Sequence[float] = 7.0,
    hop: int = 1,
) -> Tensor:
    """Compute the two-sided power density from zero-mean Morlet wavelets of unit energy.

    It is the power of MNE's ``tfr_array_morlet`` divided by ``2 * sfreq``.

    Parameters
    ----------
    x : Tensor, shape (..., n_times)
        Real or complex, and zero outside its ends. It may be shorter than a wavelet.
    sfreq : float
        Sampling rate in hertz.
    freqs : Tensor or sequence, shape (n_freqs,)
        In hertz, above zero. They set the wavelets' lengths, so they are read on the host:
        give plain numbers to compile the function or to keep a GPU from waiting.
    n_cycles : float or sequence
        For all frequencies, or for each.
    hop : int
        Samples between frames.

    Returns
    -------
    Tensor, shape (..., n_freqs, ceil(n_times / hop))

    Examples
    --------
    >>> functional.morlet_scalogram(torch.randn(8, 256), sfreq=128, freqs=[10, 20], hop=4).shape
    torch.Size([8, 2, 64])
    """
    check_signal(x, sfreq, hop)
    if isinstance(freqs, Tensor):
        check_freqs(freqs)
        freqs = freqs.tolist()
    cycles = [n_cycles] * len(freqs) if isinstance(n_cycles, (int, float)) else list(n_cycles)
    if not len(freqs) or len(cycles) != len(freqs) or min(*freqs, *cycles) <= 0:
        raise ValueError("Give freqs above 0 Hz, and one positive n_cycles for all or for each.")
    if not x.is_complex() and max(freqs) > sfreq / 2:
        raise ValueError(
            f"{max(freqs):g} Hz is above the Nyquist frequency of a real signal, {sfreq / 2:g} Hz."
        )
    sigmas = [n * sfreq / (2 * math.pi * f) for n, f in zip(cycles, freqs, strict=True)]
    reaches = [min(math.ceil(_SIGMAS * sigma) - 1, x.shape[-1] - 1) for sigma in sigmas]
    rows = _wavelets(freqs, sigmas, max(reaches), sfreq, x.device).to(real_dtype(x))
    return filter_bank_power(x, rows.transpose(0, 1).unsqueeze(1), reaches, hop)


def _wavelets(
    freqs: Sequence[float], sigmas: Sequence[float], reach: int, sfreq: float, device: torch.device
) -> Tensor:
    """Real and imaginary parts (2, n_freqs, 2 reach + 1), normalised over their whole length."""
    table = torch.tensor([list(freqs), list(sigmas)], dtype=torch.float64)
    hertz, sigma = table.to(device, non_blocking=True).unsqueeze(-1).unbind()
    whole = math.ceil(_SIGMAS * max(sigmas)) - 1
    samples = torch.arange(-whole, whole + 1, dtype=torch.float64, device=device)
    envelope = torch.exp(-((samples / sigma) ** 2) / 2) * (samples.abs() < _SIGMAS * sigma)
    rate = 2 * math.pi * hertz / sfreq
    offset = torch.exp(-((rate * sigma) ** 2) / 2)
    parts = torch.stack([(rate * samples).cos() - offset, (rate * samples).sin()]) * envelope
    energy = parts.square().sum((0, 2), keepdim=True)
    return (parts / (energy * sfreq).sqrt()).narrow(2, whole - reach, 2 * reach + 1)
