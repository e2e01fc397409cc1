"""The power behind a bank of complex filters, whose lengths differ between the frequencies."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from . import compiled
from ._framing import blockwise, kernel_share
from .precision import full_precision

UNUSED = -1  # the reach of a filter that only fills the table
_SHIFTS, _WIDE_PRODUCT = 8, 640
_LENGTH_RATIO = 0.7


def filter_bank_power(x: Tensor, filters: Tensor, reaches: Sequence[int], hop: int) -> Tensor:
    """Sum the squared magnitudes of each frequency's filtered signals.

    Parameters
    ----------
    x : Tensor, shape (..., n_times)
        Real or complex, and zero outside its ends.
    filters : Tensor, shape (n_freqs, n_filters, 2, n_window)
        The real and imaginary parts, centred on the middle of an odd window.
    reaches : sequence of int, length n_freqs * n_filters
        How many samples from its centre each filter ends. A frequency's first filter must be used.
    hop : int
        Samples between frames.

    Returns
    -------
    Tensor, shape (..., n_freqs, ceil(n_times / hop))
    """
    if not x.is_complex() and kernel_share(x, filters) >= 0.5:
        return compiled.filter_power(x, filters, list(reaches), int(hop))
    return _by_products(x, filters, reaches, hop, False)


def filter_bank_parts(x: Tensor, filters: Tensor, reaches: Sequence[int], hop: int) -> Tensor:
    """Return the real and imaginary parts (..., n_freqs, 2, n_frames) behind one filter each."""
    return _by_products(x, filters, reaches, hop, True).unflatten(-2, (-1, 2))


def _by_products(
    x: Tensor, filters: Tensor, reaches: Sequence[int], hop: int, keeps_parts: bool
) -> Tensor:
    n_freqs, n_filters, _, n_window = filters.shape
    used = [index for index, reach in enumerate(reaches) if reach != UNUSED]
    if n_filters > 1:
        used.sort(key=lambda index: reaches[index])
    places = torch.tensor(used).to(x.device, non_blocking=True)
    rows = filters.flatten(0, 1).index_select(0, places).transpose(0, 1)
    owners = torch.arange(n_freqs, device=x.device).unsqueeze(1) == places // n_filters
    reaches, widest, sums = [reaches[index] for index in used], n_window // 2, owners.to(rows.dtype)

    # Frames overlap, so one stretch of samples and a row for each shift serve several of them:
    # the copy shrinks by that factor, and the products get wide enough to run at full speed.
    n_shifts = max(1, min(_SHIFTS, sum(reaches) // len(used) // hop, _WIDE_PRODUCT // len(used)))
    extra = (n_shifts - 1) * hop
    groups = []
    for start, stop in _similar_lengths([2 * reach + extra + 1 for reach in reaches]):
        reach = max(reaches[start:stop])
        group = rows.narrow(1, start, stop - start).narrow(2, widest - reach, 2 * reach + 1)
        shifted = [pad(group, (shift, extra - shift)) for shift in range(0, extra + 1, hop)]
        groups.append((widest - reach, torch.stack(shifted, 2).flatten(0, 2).T.contiguous()))

    def transform(stretch: Tensor) -> Tensor:
        n_frames = (stretch.shape[1] - n_window) // hop + 1
        signals = torch.cat([stretch.real, stretch.imag]) if x.is_complex() else stretch
        spans = pad(signals, (0, extra)).unfold(1, n_window + extra, n_shifts * hop)
        spans = spans.flatten(0, 1).contiguous()
        powers = []
        for offset, group in groups:
            cos, sin = (spans.narrow(1, offset, len(group)) @ group).chunk(2, 1)
            if x.is_complex():
                (real_cos, imag_cos), (real_sin, imag_sin) = cos.chunk(2), sin.chunk(2)
                cos, sin = real_cos + imag_sin, imag_cos - real_sin
            shape = (stretch.shape[0], -1, group.shape[1] // (2 * n_shifts), n_shifts)
            if keeps_parts:
                power = torch.stack([part.reshape(shape).transpose(1, 2) for part in (cos, sin)], 2)
                powers.append(power.flatten(1, 2))
            else:
                powers.append(cos.square().addcmul_(sin, sin).view(shape).transpose(1, 2))
        by_filter = torch.cat(powers, 1).flatten(2).narrow(2, 0, n_frames)
        return sums @ by_filter if n_filters > 1 else by_filter

    with full_precision(x):
        return blockwise(transform, x, n_window, hop, widest // n_shifts + len(used))


def _similar_lengths(lengths: Sequence[int]) -> list[tuple[int, int]]:
    """Runs of neighbours that can share a product, so that short filters skip their zeros."""
    starts = [0]
    for index, length in enumerate(lengths):
        if not _LENGTH_RATIO < (length + 16) / (lengths[starts[-1]] + 16) < 1 / _LENGTH_RATIO:
            starts.append(index)
    return list(zip(starts, [*starts[1:], len(lengths)], strict=True))
