"""Cohen's class of quadratic distributions, and the kernels of its best-known members."""

import math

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
    take_bins,
)
from .precision import full_precision, real_dtype


def analytic_signal(x: Tensor) -> Tensor:
    """Return ``x`` plus i times its Hilbert transform, along the last axis.

    Parameters
    ----------
    x : Tensor, shape (..., n_times)
        Real.

    Returns
    -------
    Tensor, shape (..., n_times)
        Complex, in the unit of ``x``.

    Examples
    --------
    >>> functional.analytic_signal(torch.cos(torch.pi / 2 * torch.arange(4))).abs().round()
    tensor([1., 1., 1., 1.])
    """
    if x.is_complex():
        raise ValueError("x is complex already. The analytic signal is taken of a real one.")
    n_times = x.shape[-1]
    bins = torch.arange(n_times // 2 + 1, device=x.device)
    has_mirror = (bins > 0) & (2 * bins < n_times)
    return torch.fft.ifft(torch.fft.rfft(x) * (1 + has_mirror), n_times)


def cohen_distribution(
    x: Tensor, kernel: Tensor, *, sfreq: float, freqs: Tensor, hop: int = 1
) -> Tensor:
    """Compute the quadratic distribution with a given time-lag kernel, as a two-sided density.

    ``out[f, n] = (2 / sfreq) Σ_m Σ_u kernel[|m|, u] z[t + m] z*[t − m] e^(−4πi f m / sfreq)``
    at ``t = n·hop + u − n_smooth//2``, with ``z`` zero outside its ends.

    Parameters
    ----------
    x : Tensor, shape (..., n_times)
        A complex ``x`` is ``z``. For a real one ``z`` is half the analytic signal, its
        positive-frequency part, so that the scale is that of the spectrogram.
    kernel : Tensor, shape (n_lags, n_smooth)
        Real. Row m smooths the products at a lag of 2m samples over time.
    sfreq : float
        Sampling rate in hertz.
    freqs : Tensor, shape (n_freqs,)
        In hertz. The distribution repeats every ``sfreq / 2``.
    hop : int
        Samples between frames.

    Returns
    -------
    Tensor, shape (..., n_freqs, ceil(n_times / hop))

    Examples
    --------
    >>> x, kernel = torch.randn(8, 256), functional.smoothed_kernel(63, 15)
    >>> functional.cohen_distribution(x, kernel, sfreq=128, freqs=torch.arange(4.0, 41)).shape
    torch.Size([8, 37, 256])
    """
    check_signal(x, sfreq, hop)
    check_freqs(freqs)
    if kernel.ndim != 2 or kernel.is_complex() or not kernel.numel():
        raise ValueError(f"kernel must be real, (n_lags, n_smooth); got {tuple(kernel.shape)}.")
    n_lags, n_smooth = kernel.shape
    # In float32, the products of a strong component would bury a weak band in their rounding.
    kernel = kernel.to(x.device, torch.float64) * (2 / sfreq)
    step = hop if n_smooth == 1 else 1

    grid = fft_bins(2 * freqs, sfreq, n_lags) if x.device.type == "cpu" else None

    def positive_part(signals: Tensor) -> Tensor:
        if x.is_complex():
            return signals.to(torch.complex128)
        return analytic_signal(signals.double()) / 2

    if kernel_share(x, kernel, freqs) >= 0.25 and (
        compiled.lag_sum_cost(2 * n_lags, len(freqs), grid)
        < (120 * grid[0] + 200 * n_lags if grid else math.inf)
    ):
        cycles = 2 * freqs.double() / sfreq
        return compiled.cohen(x, positive_part, kernel, cycles, grid, int(hop))

    by_fft = grid is not None and 2 * n_lags <= grid[0] + 1 and n_lags * len(freqs) > 20 * grid[0]
    if grid and by_fft and n_lags == grid[0] // 2:  # one lag of zeros saves padding every frame
        kernel, n_lags = pad(kernel, (0, 0, 0, 1)), n_lags + 1
    part_kernel = kernel.repeat_interleave(2, 0)  # real and imaginary parts alternate
    if not by_fft:
        angles = fourier_angles(2 * freqs, n_lags, sfreq, x.device)
        mirrored = 1 + (torch.arange(n_lags, device=x.device) > 0).unsqueeze(1)
        waves = (torch.stack([angles.cos(), -angles.sin()], -1) * mirrored).flatten(1).T
        waves = waves * (part_kernel if n_smooth == 1 else 1)

    def transform(stretch: Tensor) -> Tensor:
        # z[t - m] z*[t + m] is the conjugate of the formula's product, as an inverse FFT wants.
        n_centres = stretch.shape[-1] - 2 * (n_lags - 1)
        earlier = stretch.narrow(1, 0, n_centres + n_lags - 1).unfold(1, n_lags, step).flip(-1)
        later = stretch.conj().resolve_conj().narrow(1, n_lags - 1, n_centres + n_lags - 1)
        later = later.unfold(1, n_lags, step)
        products = earlier * later if stretch.requires_grad else earlier.mul_(later)
        parts = torch.view_as_real(products.contiguous()).flatten(2)
        if n_smooth > 1:
            parts = _smooth_lags(parts, part_kernel, hop)
        if not (grid and by_fft):
            return (parts @ waves).to(real_dtype(x)).transpose(1, 2)
        if n_smooth == 1:
            scale = part_kernel.squeeze(1)
            parts = (
                parts * scale if parts.requires_grad or scale.requires_grad else parts.mul_(scale)
            )
        lags = torch.view_as_complex(parts.contiguous().unflatten(2, (-1, 2)))
        image = take_bins(torch.fft.irfft(lags, grid[0], norm="forward"), grid[1])
        return image.to(real_dtype(x)).transpose(1, 2)

    n_window = n_smooth + 2 * (n_lags - 1)
    frame_cost = (2 * n_lags * (hop // step + 1) + len(freqs)) * 16 // x.element_size()
    with full_precision(x):
        return blockwise(transform, x, n_window, hop, frame_cost, positive_part)


def _smooth_lags(products: Tensor, kernel: Tensor, hop: int) -> Tensor:
    """Correlate each lag's products (n_signals, n_times, n_lags) with its row of ``kernel``."""
    # Depthwise convolution is four times slower in float64.
    taps, reach = kernel.T.contiguous(), products.shape[1] - kernel.shape[1] + 1
    total = products[:, :reach:hop] * taps[0]
    for shift in range(1, len(taps)):
        total.addcmul_(products[:, shift : shift + reach : hop], taps[shift])
    return total


def wigner_ville(x: Tensor, *, sfreq: float, freqs: Tensor, hop: int = 1) -> Tensor:
    """Compute the Wigner-Ville distribution, which uses every lag and no smoothing.

    Parameters
    ----------
    x : Tensor, shape (..., n_times)
        Real or complex, as for `cohen_distribution`.
    sfreq : float
        Sampling rate in hertz.
    freqs : Tensor, shape (n_freqs,)
        In hertz.
    hop : int
        Samples between frames.

    Returns
    -------
    Tensor, shape (..., n_freqs, ceil(n_times / hop))
        A two-sided density, in the unit of ``x`` squared per hertz.

    Examples
    --------
    >>> functional.wigner_ville(torch.randn(8, 128), sfreq=128, freqs=torch.arange(64.0)).shape
    torch.Size([8, 64, 128])
    """
    kernel = torch.ones((x.shape[-1] + 1) // 2, 1, device=x.device)
    return cohen_distribution(x, kernel, sfreq=sfreq, freqs=freqs, hop=hop)


def smoothed_kernel(n_lag_window: int, n_time_window: int = 1) -> Tensor:
    """Make the smoothed Wigner-Ville kernel: a Hann window over the lags times one over time.

    Parameters
    ----------
    n_lag_window, n_time_window : int
        Lengths of the windows in samples. An even one is lengthened by a sample.

    Returns
    -------
    Tensor, shape (n_lag_window // 2 + 1, n_time_window // 2 * 2 + 1)
        A kernel for `cohen_distribution`.

    Examples
    --------
    >>> functional.smoothed_kernel(63, 15).shape
    torch.Size([32, 15])
    """
    over_time = _hann(n_time_window)
    return torch.outer(_hann(n_lag_window)[n_lag_window // 2 :], over_time / over_time.sum())


def choi_williams_kernel(n_lag_window: int, n_time_window: int, sigma: float = 1.0) -> Tensor:
    """Make the kernel exp(−(θτ)² / sigma), with a Hann window over the lags, cut off in time.

    Parameters
    ----------
    n_lag_window, n_time_window : int
        Lengths of the windows in samples. An even one is lengthened by a sample.
    sigma : float
        A smaller value damps the cross terms more, and smooths more.

    Returns
    -------
    Tensor, shape (n_lag_window // 2 + 1, n_time_window // 2 * 2 + 1)
        A kernel for `cohen_distribution`.

    Examples
    --------
    >>> functional.choi_williams_kernel(63, 31, sigma=0.5).shape
    torch.Size([32, 31])
    """
    over_lags = _hann(n_lag_window)[n_lag_window // 2 :]
    lags = 2 * torch.arange(len(over_lags), dtype=torch.float64).unsqueeze(1)
    offsets = torch.arange(-(n_time_window // 2), n_time_window // 2 + 1)
    rows = torch.exp(-sigma * (offsets / (2 * lags.clamp(min=1e-9))) ** 2)
    return over_lags.unsqueeze(1) * rows / rows.sum(1, keepdim=True)


def _hann(n: int) -> Tensor:
    """Of odd length, so that it has a centre, and without zeros at its ends."""
    return torch.hann_window((n | 1) + 2, periodic=False, dtype=torch.float64)[1:-1]
