"""The Morlet scalogram."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from . import compiled
from ._framing import blockwise, check_freqs, check_signal, kernel_share
from .precision import full_precision, real_dtype

_SIGMAS = 5  # a wavelet is cut off this many standard deviations from its centre
_SHIFTS = 8
_LENGTH_RATIO = 0.7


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
    sigmas = [n * sfreq / (2 * math.pi * f) for n, f in zip(cycles, freqs, strict=True)]
    reaches = [min(math.ceil(_SIGMAS * sigma) - 1, x.shape[-1] - 1) for sigma in sigmas]
    widest = max(reaches)
    rows = _wavelets(freqs, sigmas, widest, sfreq, x.device).to(real_dtype(x))
    if not x.is_complex() and kernel_share(x, rows) >= 0.5:
        return compiled.filter_power(x, rows, reaches, int(hop))

    # Frames overlap, so one stretch of samples and a row for each shift serve several of them:
    # the copy shrinks by that factor, and the products get wide enough to run at full speed.
    n_shifts = max(1, min(_SHIFTS, sum(reaches) // len(reaches) // hop))
    extra = (n_shifts - 1) * hop
    groups = []
    for start, stop in _similar_lengths([2 * reach + extra + 1 for reach in reaches]):
        reach = max(reaches[start:stop])
        group = rows.narrow(1, start, stop - start).narrow(2, widest - reach, 2 * reach + 1)
        shifted = [pad(group, (shift, extra - shift)) for shift in range(0, extra + 1, hop)]
        groups.append((widest - reach, torch.stack(shifted, 2).flatten(0, 2).T.contiguous()))

    def transform(stretch: Tensor) -> Tensor:
        n_frames = (stretch.shape[1] - 2 * widest - 1) // hop + 1
        signals = torch.cat([stretch.real, stretch.imag]) if x.is_complex() else stretch
        spans = pad(signals, (0, extra)).unfold(1, 2 * widest + extra + 1, n_shifts * hop)
        spans = spans.flatten(0, 1).contiguous()
        powers = []
        for offset, group in groups:
            cos, sin = (spans.narrow(1, offset, len(group)) @ group).chunk(2, 1)
            if x.is_complex():
                (real_cos, imag_cos), (real_sin, imag_sin) = cos.chunk(2), sin.chunk(2)
                cos, sin = real_cos + imag_sin, imag_cos - real_sin
            power = cos.square().addcmul_(sin, sin)
            powers.append(
                power.view(
                    stretch.shape[0], -1, group.shape[1] // (2 * n_shifts), n_shifts
                ).transpose(1, 2)
            )
        return torch.cat(powers, 1).flatten(2).narrow(2, 0, n_frames)

    with full_precision(x):
        return blockwise(transform, x, 2 * widest + 1, hop, widest // n_shifts + len(freqs))


def _similar_lengths(lengths: Sequence[int]) -> list[tuple[int, int]]:
    """Runs of neighbours that can share a product, so that short wavelets skip their zeros."""
    starts = [0]
    for index, length in enumerate(lengths):
        if not _LENGTH_RATIO < (length + 16) / (lengths[starts[-1]] + 16) < 1 / _LENGTH_RATIO:
            starts.append(index)
    return list(zip(starts, [*starts[1:], len(lengths)], strict=True))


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
