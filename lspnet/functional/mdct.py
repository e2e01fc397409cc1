"""The library of local cosine bases, and the search for the basis that best tells classes apart.

Level j cuts a trial into 2^j segments whose lengths differ by at most one. A segment's
coefficients take the place of its samples, in order of frequency. A basis is therefore given by
``levels``: for each position, the level of the segment that covers it.
"""

import math

import torch
from torch import Tensor

from .precision import full_precision

_LONGEST_PRODUCT = 128  # longer segments are faster by FFT


def segment_edges(n_times: int, level: int, device: torch.device | None = None) -> Tensor:
    """The 2^level + 1 edges of a level. They include those of every coarser level."""
    return torch.arange(2**level + 1, device=device) * n_times // 2**level


def segment_of(n_times: int, level: int, device: torch.device | None = None) -> Tensor:
    """The segment that each position lies in."""
    return (torch.arange(1, n_times + 1, device=device) * 2**level - 1) // n_times


def local_cosine_library(x: Tensor, depth: int, overlap: int | None = None) -> Tensor:
    """Compute the local cosine (MDCT) coefficients on every level of a dyadic tiling.

    Parameters
    ----------
    x : Tensor, shape (..., n_times)
    depth : int
        How often the trial is halved.
    overlap : int, optional
        The samples by which a window reaches past each inner edge. The default is half of the
        shortest segment, which is the most that keeps mixed tilings orthonormal.

    Returns
    -------
    Tensor, shape (..., depth + 1, n_times)
        In the unit of ``x``. Level 0 is the whole trial.

    Examples
    --------
    >>> functional.local_cosine_library(torch.randn(8, 256), depth=3).shape
    torch.Size([8, 4, 256])
    """
    overlap = _checked_overlap(x.shape[-1], depth, overlap)
    with full_precision(x):
        return torch.stack([_dct(_fold(x, j, overlap, 1), j) for j in range(depth + 1)], -2)


def local_cosine(x: Tensor, levels: Tensor, depth: int, overlap: int | None = None) -> Tensor:
    """Compute the coefficients of a signal in one local cosine basis.

    Parameters
    ----------
    x : Tensor, shape (..., n_times)
    levels : Tensor of int, shape (..., n_times)
        The level of the segment that holds each sample, as `best_basis` gives it. It broadcasts.
    depth : int
        How often the trial is halved.
    overlap : int, optional
        The samples by which a window reaches past each inner edge. The default is half of the
        shortest segment, which is the most that keeps mixed tilings orthonormal.

    Returns
    -------
    Tensor, shape (..., n_times)
        In the unit of ``x``.

    Examples
    --------
    >>> x, levels = torch.randn(256), torch.full((256,), 2)
    >>> torch.allclose(functional.local_cosine(x, levels, depth=3).norm(), x.norm())
    True
    """
    library = local_cosine_library(x, depth, overlap)
    return library.gather(-2, levels.expand_as(x).unsqueeze(-2)).squeeze(-2)


def inverse_local_cosine(
    coefficients: Tensor, levels: Tensor, depth: int, overlap: int | None = None
) -> Tensor:
    """Return the signal that has these coefficients in a local cosine basis.

    Parameters
    ----------
    coefficients : Tensor, shape (..., n_times)
    levels : Tensor of int, shape (..., n_times)
        The level of the segment that holds each sample, as `best_basis` gives it. It broadcasts.
    depth : int
        How often the trial is halved.
    overlap : int, optional
        The samples by which a window reaches past each inner edge. The default is half of the
        shortest segment, which is the most that keeps mixed tilings orthonormal.

    Returns
    -------
    Tensor, shape (..., n_times)

    Examples
    --------
    >>> x, levels = torch.randn(256), torch.full((256,), 2)
    >>> coefficients = functional.local_cosine(x, levels, depth=3)
    >>> torch.allclose(functional.inverse_local_cosine(coefficients, levels, 3), x, atol=1e-5)
    True
    """
    overlap = _checked_overlap(coefficients.shape[-1], depth, overlap)
    with full_precision(coefficients):
        parts = [
            _fold(_dct(coefficients * (levels == j), j), j, overlap, -1) for j in range(depth + 1)
        ]
    return torch.stack(parts).sum(0)


def _checked_overlap(n_times: int, depth: int, overlap: int | None) -> int:
    if depth < 0 or 2**depth > n_times:
        raise ValueError(f"depth must be 0 to {n_times.bit_length() - 1} for {n_times} samples.")
    most = (n_times >> depth) // 2
    if overlap is not None and not 0 <= overlap <= most:
        raise ValueError(f"overlap is {overlap}; at depth {depth} it must be 0 to {most}.")
    return most if overlap is None else overlap


def _fold(x: Tensor, level: int, overlap: int, direction: int) -> Tensor:
    """Rotate each pair of samples that mirror each other in an inner edge; -1 rotates back."""
    if not level or not overlap:
        return x
    n_times = x.shape[-1]
    edges = segment_edges(n_times, level, x.device).narrow(0, 1, 2**level - 1).unsqueeze(1)
    offsets = torch.arange(-overlap, overlap, device=x.device)
    position = (offsets.double() + 0.5) / overlap
    angles = math.pi / 4 * (1 - torch.sin(math.pi / 2 * position.abs())) * position.sign()
    near = (edges + offsets).flatten()
    angle = angles.new_zeros(n_times).scatter(0, near, direction * angles.repeat(2**level - 1))
    mirror = torch.arange(n_times, device=x.device).scatter(
        0, near, (edges - 1 - offsets).flatten()
    )
    partner = x.gather(-1, mirror.expand_as(x))
    return (x * angle.cos().to(x.dtype)).addcmul_(partner, angle.sin().to(x.dtype))


def _dct(x: Tensor, level: int) -> Tensor:
    """The DCT-IV of each segment of a level, which is its own inverse."""
    n_times = x.shape[-1]
    length, remainder = divmod(n_times, 2**level)
    if not remainder:
        return _dct_iv(x.unflatten(-1, (2**level, length))).flatten(-2)
    # Two lengths occur. Transforming every segment at both keeps all shapes fixed.
    edges, segment = segment_edges(n_times, level, x.device), segment_of(n_times, level, x.device)
    starts = edges.narrow(0, 0, 2**level)
    index = (starts.unsqueeze(1) + torch.arange(length + 1, device=x.device)).clamp(max=n_times - 1)
    segments = x.index_select(-1, index.flatten()).unflatten(-1, index.shape)
    both = torch.cat([_dct_iv(segments.narrow(-1, 0, length)), _dct_iv(segments)], -1)
    first = torch.arange(2**level, device=x.device) * (2 * length + 1)
    shift = first + length * (edges.diff() > length) - starts
    positions = torch.arange(n_times, device=x.device) + shift.index_select(0, segment)
    return both.flatten(-2).index_select(-1, positions)


def _dct_iv(x: Tensor) -> Tensor:
    n = x.shape[-1]
    halves = torch.arange(n, dtype=torch.float64, device=x.device) + 0.5
    if n <= _LONGEST_PRODUCT:
        matrix = math.sqrt(2 / n) * torch.cos(math.pi / n * torch.outer(halves, halves))
        return x @ matrix.to(x.dtype)

    def turn(angles: Tensor, size: float = 1.0) -> Tensor:
        return torch.complex((size * angles.cos()).to(x.dtype), (-size * angles.sin()).to(x.dtype))

    if n % 2:
        spectrum = torch.fft.fft(x * turn(math.pi / (2 * n) * (halves - 0.5)), 2 * n)
        return (spectrum.narrow(-1, 0, n) * turn(math.pi / (2 * n) * halves, math.sqrt(2 / n))).real
    # Even samples and reversed odd ones pack into one complex FFT of half the length.
    steps = math.pi / n * (halves.narrow(0, 0, n // 2) - 0.5)
    even, odd = x.unflatten(-1, (-1, 2)).unbind(-1)
    spectrum = torch.fft.fft(torch.complex(even, odd.flip(-1)) * turn(steps + math.pi / (4 * n)))
    spectrum = spectrum * turn(steps, math.sqrt(2 / n))
    return torch.stack([spectrum.real, -spectrum.imag.flip(-1)], -1).flatten(-2)


def mean_pairwise_divergence(u: Tensor, v: Tensor) -> Tensor:
    """Average (u − v) ln(u / v) over all pairs of trials, for each atom, in linear time.

    Parameters
    ----------
    u, v : Tensor, shape (n_trials, ...)
        Positive energies of the two classes. ``n_trials`` may differ.

    Returns
    -------
    Tensor, shape (...)

    Examples
    --------
    >>> functional.mean_pairwise_divergence(torch.ones(5, 2), torch.full((3, 2), 2.0))
    tensor([0.6931, 0.6931])
    """
    (mean_u, log_u, own_u), (mean_v, log_v, own_v) = _moments(u), _moments(v)
    return own_u + own_v - mean_u * log_v - mean_v * log_u


def _moments(energies: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    logs = energies.log()
    return energies.mean(0), logs.mean(0), (energies * logs).mean(0)


def class_mean_divergence(u: Tensor, v: Tensor) -> Tensor:
    """Compute Saito's criterion: (u − v) ln(u / v) between the mean energies of two classes.

    Parameters
    ----------
    u, v : Tensor, shape (n_trials, ...)
        Positive energies of the two classes. ``n_trials`` may differ.

    Returns
    -------
    Tensor, shape (...)

    Examples
    --------
    >>> functional.class_mean_divergence(torch.ones(5, 2), torch.full((3, 2), 2.0))
    tensor([0.6931, 0.6931])
    """
    return mean_pairwise_divergence(u.mean(0, keepdim=True), v.mean(0, keepdim=True))


def best_basis(scores: Tensor) -> Tensor:
    """Find the tiling whose atoms have the largest sum of scores.

    A segment is split only where the best tilings of its halves score higher.

    Parameters
    ----------
    scores : Tensor, shape (..., depth + 1, n_times)
        A score for each atom of `local_cosine_library`.

    Returns
    -------
    Tensor of int, shape (..., n_times)
        The level of the segment that holds each sample.

    Examples
    --------
    >>> functional.best_basis(torch.tensor([[1.0, 1, 1, 1], [3, 3, 0, 0]]))
    tensor([1, 1, 1, 1])
    """
    depth, n_times = scores.shape[-2] - 1, scores.shape[-1]
    running = torch.nn.functional.pad(scores.double().cumsum(-1), (1, 0))
    levels = torch.full_like(scores.select(-2, 0), depth, dtype=torch.long)
    best = None
    for level in range(depth, -1, -1):
        edges = segment_edges(n_times, level, scores.device)
        whole = running.select(-2, level).index_select(-1, edges).diff()
        halves = whole if best is None else best.unflatten(-1, (-1, 2)).sum(-1)
        keep = (whole >= halves).index_select(-1, segment_of(n_times, level, scores.device))
        levels, best = levels.masked_fill(keep, level), torch.maximum(whole, halves)
    return levels
