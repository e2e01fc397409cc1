"""Judges each channel by what the others predict of it, and fills it from them.

Everything works on the channels' covariance in three bands. It needs no positions.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

N_BANDS = 3
_SMOOTHING = (0.15, 0.03)  # seconds: the bands meet near 4 and 20 Hz
_TINY = 1e-20


def _moving_mean(x: Tensor, reach: int) -> Tensor:
    """By sums of 1, 2, 4, … samples, so that a high rate costs little. Zeros lie past the ends."""
    width, n_times, sums = 2 * reach + 1, x.shape[2], pad(x, (reach, reach))
    total, start = sums[..., :n_times], 1
    for bit in range(1, width.bit_length()):
        half = 2 ** (bit - 1)
        sums = sums[..., :-half] + sums[..., half:]
        if width >> bit & 1:
            total, start = total + sums[..., start : start + n_times], start + 2 * half
    return total / width


def split_bands(x: Tensor, sfreq: float) -> Tensor:
    """Map (n_trials, n_channels, n_times) to (n_trials, 3, …), which sum to it less its mean."""
    x = x - x.narrow(2, 0, 1)  # which makes a flat channel exactly zero
    x = x - x.mean(2, keepdim=True)
    reaches = (min(max(1, round(s * sfreq / 2)), (x.shape[2] - 1) // 2) for s in _SMOOTHING)
    slow, middle = (_moving_mean(x, n) for n in reaches)
    return torch.stack([slow, middle - slow, x - middle], 1)


def diagonal(matrices: Tensor) -> Tensor:
    """By a slice, which every export can write."""
    return matrices.flatten(-2)[..., :: matrices.shape[-1] + 1]


class Suspects(NamedTuple):
    """The channels that fit worst, in turn. Each is judged without those before it."""

    picks: Tensor  # (n_trials, n_suspects, n_channels), one-hot
    misfits: Tensor  # (n_trials, n_suspects, n_bands): residual power, over that of the rest
    columns: Tensor  # (n_trials, n_suspects, n_bands, n_channels): a root of their precision
    rest: Tensor  # (n_trials, n_bands): the residual power of the rest, over the usual


def find_suspects(covariances: Tensor, precisions: Tensor, first: Tensor, n: int) -> Suspects:
    """Take out the worst channel ``n`` times. Those that ``first`` marks go before any other.

    ``covariances`` are (n_trials, n_bands, n_channels, n_channels), ``precisions`` the inverse of
    the usual ones, and ``first`` is (n_trials, n_channels).
    """
    n_channels, weighted = first.shape[1], precisions @ covariances
    identity = torch.eye(n_channels, dtype=covariances.dtype, device=covariances.device)
    squares, total = (weighted * precisions).sum(3), diagonal(weighted).sum(2)
    scales, bonus = diagonal(precisions).expand_as(squares), 2 * first.to(squares.dtype)
    picks, powers, columns = list[Tensor](), list[Tensor](), list[Tensor]()

    def remaining(vectors: Tensor) -> Tensor:
        """Multiply by the precision of the channels that are left."""
        products = (vectors.unsqueeze(2) @ precisions).squeeze(2)
        for column in columns:
            products = products - column * (column * vectors).sum(2, keepdim=True)
        return products

    for _ in range(n):
        residuals = squares / scales.clamp(min=1e-3)
        shares = (residuals / total.clamp(min=_TINY).unsqueeze(2)).amax(1).clamp(0, 1)
        pick = identity[(shares + bonus).argmax(1)]
        chosen = pick.unsqueeze(1).expand_as(squares)
        column = remaining(chosen) / (scales * chosen).sum(2, keepdim=True).clamp(min=1e-3).sqrt()
        moved = (column.unsqueeze(2) @ covariances).squeeze(2)
        power = (moved * column).sum(2, keepdim=True)
        squares = squares + column * (column * power - 2 * remaining(moved))
        scales, total, bonus = scales - column**2, total - power.squeeze(2), bonus - 9 * pick
        picks.append(pick)
        powers.append(power.squeeze(2))
        columns.append(column)
    power = torch.stack(powers, 1)
    rest = total.maximum(1e-5 * power.sum(1)).clamp(min=_TINY) / (n_channels - n)  # of rounding
    return Suspects(torch.stack(picks, 1), power / rest.unsqueeze(1), torch.stack(columns, 1), rest)


def corrections(bands: Tensor, suspects: Suspects, n_bad: Tensor) -> Tensor:
    """Return what, in each band, takes the first ``n_bad`` suspects to their conditional mean.

    A filled channel would have no noise of its own, which a covariance shows. So it also gets its
    own course backwards in time, at the size of its usual residual.
    """
    picks, _, columns, rest = suspects
    n = picks.shape[1]
    is_bad = (torch.arange(n, device=bands.device) < n_bad.unsqueeze(1)).to(bands.dtype)
    columns = columns.transpose(1, 2)  # (trial, band, suspect, channel)
    triangle, targets = columns @ picks.unsqueeze(1).mT, columns @ bands
    errors: list[Tensor] = []
    for k in reversed(range(n)):
        own = targets[:, :, k]
        for later, error in zip(range(n - 1, k, -1), errors, strict=False):
            own = own - triangle[:, :, k, later, None] * error
        errors.append(own / triangle[:, :, k, k, None].clamp(min=1e-3) * is_bad[:, k, None, None])
    error = torch.stack(errors[::-1], 2)
    filled = picks.unsqueeze(1) @ bands - error
    pivots = torch.stack([triangle[:, :, k, k] for k in range(n)], 2).clamp(min=1e-3)
    sizes = (rest.unsqueeze(2) / filled.square().mean(3).clamp(min=_TINY)).sqrt() / pivots
    noise = filled.flip(3) * (sizes * is_bad.unsqueeze(1)).unsqueeze(3)
    return picks.mT.unsqueeze(1) @ (noise - error)
