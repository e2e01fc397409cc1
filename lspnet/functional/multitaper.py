"""The weighted multitaper spectrogram, by whichever exact algorithm costs least."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from . import compiled
from ._framing import (
    blockwise,
    check_freqs,
    check_signal,
    fft_bins,
    fourier_angles,
    kernel_share,
    smooth_lags,
    take_bins,
)
from .precision import full_precision, real_dtype

_LAGS_AT_ONCE = 16
_KERNEL_SET_UP = 30  # for each entry of the quadratic form


class _Plan(NamedTuple):
    transform: Callable[[Tensor], Tensor]
    frame_cost: int


def multitaper_spectrogram(
    x: Tensor, tapers: Tensor, weights: Tensor, *, sfreq: float, freqs: Tensor, hop: int = 1
) -> Tensor:
    """Two-sided power density, as a weighted sum of tapered spectrograms.

    ``out[f, m] = Σ_k weights[k] |Σ_n tapers[k, n] x[m·hop − n_window//2 + n] e^(−2πi f n / sfreq)|²
    / sfreq``, with ``x`` zero outside its ends.

    Parameters
    ----------
    x : Tensor, shape (..., n_times)
        Real or complex. The result has its precision and device.
    tapers : Tensor, shape (n_tapers, n_window)
        Real.
    weights : Tensor, shape (n_tapers,)
        Of any sign.
    sfreq : float
        Sampling rate in hertz.
    freqs : Tensor, shape (n_freqs,)
        In hertz, on any grid.
    hop : int
        Samples between frames.

    Returns
    -------
    Tensor, shape (..., n_freqs, ceil(n_times / hop))
    """
    check_signal(x, sfreq, hop)
    if tapers.ndim != 2 or tapers.is_complex() or not tapers.numel():
        raise ValueError(f"tapers must be real, (n_tapers, n_window); got {tuple(tapers.shape)}.")
    if weights.shape != tapers.shape[:1]:
        raise ValueError(f"Give {len(tapers)} weights, one a taper; got {tuple(weights.shape)}.")
    check_freqs(freqs)
    spectrogram = spectrogram_by_set(
        x.unsqueeze(-2), tapers.unsqueeze(0), weights.unsqueeze(0), sfreq, freqs, hop
    )
    return spectrogram.squeeze(-3)


def spectrogram_by_set(
    x: Tensor, tapers: Tensor, weights: Tensor, sfreq: float, freqs: Tensor, hop: int
) -> Tensor:
    """``x`` (..., n_sets, n_times), with tapers (n_sets, n_tapers, n_window) and their weights."""
    n_sets, n_tapers, n_window = tapers.shape
    tapers, hop = tapers.to(x.device, real_dtype(x)), int(hop)
    weights = weights.to(x.device, real_dtype(x)) / sfreq
    on_cpu = x.device.type == "cpu" and not torch.compiler.is_compiling()
    grid = fft_bins(freqs, sfreq, n_window) if on_cpu else None
    n_frames = x.numel() // n_sets // hop + 1 if on_cpu else 1

    # For each frame, in multiply-adds of a matrix product, as measured on a CPU.
    costs = {"product": n_window * (2 * n_tapers * len(freqs) * (1 + 16 / n_frames) + 100)}
    # Depthwise convolution is fast in float32 only, and takes a while to start.
    if x.dtype == torch.float32 and n_frames > 4 * n_window:
        costs["lags"] = n_window * (0.8 * n_window + 10 * hop + 3.5 * len(freqs))
    if grid:
        n_fft = grid[0] * -(-n_window // grid[0])
        costs["fft"] = 130 * n_tapers * n_fft
    if not x.is_complex() and (share := kernel_share(x, tapers, weights, freqs, n_sets=n_sets)):
        work = n_window * (0.5 * n_window + 3 * min(hop, n_window))
        work += compiled.lag_sum_cost(n_window, len(freqs), grid)
        costs["kernel"] = work / share + _KERNEL_SET_UP * n_window**2 / n_frames
    cheapest = min(costs, key=costs.__getitem__)
    if cheapest == "kernel":
        return compiled.multitaper(x, tapers, weights, freqs.double() / sfreq, grid, hop)

    def plan(tapers: Tensor, weights: Tensor) -> _Plan:
        if grid and cheapest == "fft":
            return _by_fft(tapers, weights, n_fft, grid[1] * (n_fft // grid[0]), hop)
        angles = fourier_angles(freqs, n_window, sfreq, x.device)
        if cheapest == "lags":
            return _by_lags(tapers, weights, angles, hop, x.shape[-1])
        return _by_product(tapers, weights, angles, hop, x.is_complex())

    with full_precision(x):
        plans = map(plan, tapers.unbind(), weights.unbind())
        images = [
            blockwise(own.transform, x.select(-2, index), n_window, hop, own.frame_cost)
            for index, own in enumerate(plans)
        ]
    return images[0].unsqueeze(-3) if n_sets == 1 else torch.stack(images, -3)


def _by_product(
    tapers: Tensor, weights: Tensor, angles: Tensor, hop: int, is_complex: bool
) -> _Plan:
    """One matrix product of the frames with every taper × Fourier row."""
    n_freqs, n_window = angles.shape
    waves = torch.stack([angles.cos(), angles.sin()]).to(tapers.dtype)
    rows = tapers.reshape(-1, 1, 1, n_window) * waves
    if is_complex:  # a frame is then its real parts followed by its imaginary parts
        cos, sin = rows.unbind(1)
        rows = torch.stack([torch.cat([cos, sin], -1), torch.cat([-sin, cos], -1)], 1)
    rows = rows.flatten(0, 2)
    both_parts = weights.repeat_interleave(2).unsqueeze(0)

    def transform(stretch: Tensor) -> Tensor:
        frames = stretch.unfold(-1, n_window, hop)
        if is_complex:
            frames = torch.cat([frames.real, frames.imag], -1)
        parts = rows @ frames.flatten(0, 1).T
        parts = parts.square() if parts.requires_grad else parts.square_()
        power = both_parts @ parts.reshape(both_parts.shape[1], -1)
        return power.view(n_freqs, -1, frames.shape[1]).transpose(0, 1)

    return _Plan(transform, len(rows) + 2 * n_window)


def _by_lags(tapers: Tensor, weights: Tensor, angles: Tensor, hop: int, n_times: int) -> _Plan:
    """Smooth x[n] x[n + lag] in time, then sum over lags: one cost for any number of tapers."""
    n_window = tapers.shape[1]
    n_lags = _LAGS_AT_ONCE * -(-n_window // _LAGS_AT_ONCE)
    quadratic_form = pad((tapers.T * weights) @ tapers, (0, n_lags))
    diagonals = quadratic_form.as_strided((n_lags, n_window), (1, n_window + n_lags + 1))
    waves = 2 * angles.cos().T.to(tapers.dtype)
    waves = pad(torch.cat([waves[:1] / 2, waves[1:]]), (0, 0, 0, n_lags - n_window))
    groups = [
        (lag, diagonals[lag : lag + _LAGS_AT_ONCE, : n_window - lag].contiguous())
        for lag in range(0, n_window, _LAGS_AT_ONCE)
    ]

    # Where a stretch is a whole signal, its ends are zeros, whose products need not be formed.
    span = (n_times - 1) // hop * hop
    spared = max(0, min(n_window // 2, span + (n_window + 1) // 2 - n_times, span // 2))

    def transform(stretch: Tensor) -> Tensor:
        zeros = spared if stretch.shape[-1] == span + n_window else 0
        length = stretch.shape[-1] - 2 * zeros
        stretch = stretch.narrow(1, zeros, length)
        later = pad(stretch, (0, _LAGS_AT_ONCE - 1)).unfold(-1, _LAGS_AT_ONCE, 1)
        power = None
        for lag, kernel in groups:
            products = stretch[:, : length - lag, None] * later[:, lag:]
            smoothed = smooth_lags(products, kernel, hop, zeros).flatten(0, 1)
            wave = waves[lag : lag + _LAGS_AT_ONCE]
            power = smoothed @ wave if power is None else power.addmm_(smoothed, wave)
        assert power is not None
        return power.view(len(stretch), -1, len(angles)).transpose(1, 2)

    return _Plan(transform, _LAGS_AT_ONCE * (hop + 2) + len(angles))


def _by_fft(tapers: Tensor, weights: Tensor, n_fft: int, bins: Tensor, hop: int) -> _Plan:
    n_window = tapers.shape[1]

    def transform(stretch: Tensor) -> Tensor:
        frames = stretch.unfold(-1, n_window, hop)
        fft = torch.fft.fft if stretch.is_complex() else torch.fft.rfft
        wanted = bins if stretch.is_complex() else torch.minimum(bins, n_fft - bins)
        total = None
        for taper, weight in zip(tapers, weights, strict=True):
            spectrum = take_bins(fft(frames * taper, n_fft), wanted)
            power = spectrum.real.square().addcmul_(spectrum.imag, spectrum.imag)
            total = power * weight if total is None else total.addcmul_(power, weight)
        assert total is not None
        return total.transpose(1, 2)

    return _Plan(transform, 4 * n_fft)
