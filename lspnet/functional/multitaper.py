"""The weighted multitaper spectrogram, by whichever exact algorithm costs least.

A sum of lag products rounds relative to the signal's whole power, and a tapered transform relative
to its amplitude. So the lag domain needs float64, which pays only in the compiled kernel.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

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


class _Plan(NamedTuple):
    transform: Callable[[Tensor], Tensor]
    frame_cost: int


def multitaper_spectrogram(
    x: Tensor, tapers: Tensor, weights: Tensor, *, sfreq: float, freqs: Tensor, hop: int = 1
) -> Tensor:
    """Compute the two-sided power density as a weighted sum of tapered spectrograms.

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

    Examples
    --------
    >>> tapers, weights = functional.dpss_tapers(64, 3)
    >>> x, freqs = torch.randn(8, 256), torch.arange(4.0, 41)
    >>> functional.multitaper_spectrogram(x, tapers, weights, sfreq=128, freqs=freqs, hop=4).shape
    torch.Size([8, 37, 64])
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
    tapers, hop = tapers.to(x.device, real_dtype(x)), int(hop)
    weights = weights.to(x.device, real_dtype(x)) / sfreq
    if _suits_operator(x, tapers, weights, freqs):
        return _operator(x, tapers, weights, freqs, float(sfreq), hop).mT
    return _by_cheapest(x, tapers, weights, freqs, sfreq, hop)


def _suits_operator(x: Tensor, tapers: Tensor, weights: Tensor, freqs: Tensor) -> bool:
    """Whether autograd or torch.compile should reach the kernel. An export must run without it."""
    if x.dtype != torch.float32 or tapers.requires_grad or freqs.requires_grad:
        return False
    if torch.compiler.is_compiling():
        is_plain = not (
            torch.compiler.is_exporting() or torch._C._are_functorch_transforms_active()
        )
        is_here = x.device.type == freqs.device.type == "cpu"
        return is_plain and is_here and compiled.kernel_path() != "torch"
    return (x.requires_grad or weights.requires_grad) and (
        kernel_share(x, tapers, weights, freqs, n_sets=len(tapers), has_backward=True) >= 0.5
    )


@torch.library.custom_op("lspnet::multitaper", mutates_args=(), device_types="cpu")
def _operator(
    x: Tensor, tapers: Tensor, weights: Tensor, freqs: Tensor, sfreq: float, hop: int
) -> Tensor:
    """The frequencies come last, as they lie in the kernel's memory."""
    return _by_cheapest(x.detach(), tapers, weights.detach(), freqs, sfreq, hop).mT.contiguous()


@_operator.register_fake
def _(x: Tensor, tapers: Tensor, weights: Tensor, freqs: Tensor, sfreq: float, hop: int) -> Tensor:
    return x.new_empty(*x.shape[:-1], (x.shape[-1] + hop - 1) // hop, freqs.shape[0])


@torch.library.custom_op("lspnet::multitaper_backward", mutates_args=(), device_types="cpu")
def _gradients(
    given: Tensor,
    x: Tensor,
    tapers: Tensor,
    weights: Tensor,
    freqs: Tensor,
    sfreq: float,
    hop: int,
    of_signal: bool,
) -> tuple[Tensor, Tensor]:
    grid, cycles = fft_bins(freqs, sfreq, tapers.shape[2]), freqs.double() / sfreq
    return compiled.multitaper_gradients(
        given.detach().mT, x.detach(), tapers, weights.detach(), cycles, grid, hop, of_signal
    )


@_gradients.register_fake
def _(given: Tensor, x: Tensor, tapers: Tensor, weights: Tensor, *rest: Any) -> tuple[Tensor, ...]:
    return x.new_empty(x.shape if rest[-1] else 0), weights.new_empty(weights.shape)


def _remember(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
    ctx.save_for_backward(*inputs[:4])
    ctx.sfreq, ctx.hop = inputs[4:]


def _backward(ctx: Any, given: Tensor) -> tuple[Tensor | None, ...]:
    (x, tapers, weights, freqs), of_signal = ctx.saved_tensors, ctx.needs_input_grad[0]
    rest = (freqs, ctx.sfreq, ctx.hop)
    if torch.is_grad_enabled():  # a gradient of this gradient is wanted, which needs torch's graph
        pull = torch.func.vjp(lambda s, w: _by_cheapest(s, tapers, w, *rest).mT, x, weights)[1]
        by_sample, by_weight = pull(given)
    else:
        by_sample, by_weight = _gradients(given, x, tapers, weights, *rest, of_signal)
    return by_sample if of_signal else None, None, by_weight, None, None, None


_operator.register_autograd(_backward, setup_context=_remember)


def _by_cheapest(
    x: Tensor, tapers: Tensor, weights: Tensor, freqs: Tensor, sfreq: float, hop: int
) -> Tensor:
    n_sets, n_tapers, n_window = tapers.shape
    on_cpu = x.device.type == "cpu" and not torch.compiler.is_compiling()
    grid = fft_bins(freqs, sfreq, n_window) if on_cpu else None
    n_frames = x.numel() // n_sets // hop + 1 if on_cpu else 1

    # For each frame, in multiply-adds of a matrix product, as measured on a CPU.
    costs = {"product": n_window * (2 * n_tapers * len(freqs) * (1 + 16 / n_frames) + 100)}
    if grid:
        n_fft = grid[0] * -(-n_window // grid[0])
        costs["fft"] = 130 * n_tapers * n_fft
    if not x.is_complex() and (share := kernel_share(x, tapers, weights, freqs, n_sets=n_sets)):
        shape = (n_tapers, n_window, len(freqs), grid, hop)
        kernels = {
            compiled.multitaper_direct: compiled.direct_cost(*shape, n_sets * n_frames / share),
            compiled.multitaper_by_lags: compiled.lags_cost(*shape, n_frames / share),
        }
        kernel = min(kernels, key=kernels.__getitem__)
        if kernels[kernel] / share < min(costs.values()):
            return kernel(x, tapers, weights, freqs.double() / sfreq, grid, hop)
    cheapest = min(costs, key=costs.__getitem__)

    if grid and cheapest == "fft":
        plan = _by_fft(tapers, weights, n_fft, grid[1] * (n_fft // grid[0]), hop)
    else:
        angles = fourier_angles(freqs, n_window, sfreq, x.device)
        if n_sets == 1:
            plan = _by_product(tapers[0], weights[0], angles, hop, x.is_complex())
        else:
            plan = _by_tapered_frames(tapers, weights, angles, hop)
    with full_precision(x):
        return blockwise(plan.transform, x, n_window, hop, plan.frame_cost, n_sets=n_sets)


def _by_tapered_frames(tapers: Tensor, weights: Tensor, angles: Tensor, hop: int) -> _Plan:
    """For several sets: one product of all tapered frames with the Fourier rows that they share."""
    (n_sets, n_tapers, n_window), n_freqs = tapers.shape, len(angles)
    waves = torch.cat([angles.cos(), angles.sin()]).to(tapers.dtype).T

    def transform(stretch: Tensor) -> Tensor:
        frames = stretch.unflatten(0, (-1, n_sets)).unfold(-1, n_window, hop).contiguous()
        parts = (frames.unsqueeze(3) * tapers.unsqueeze(1)) @ waves
        parts = parts.square() if parts.requires_grad else parts.square_()
        cos, sin = (parts * weights.view(n_sets, 1, n_tapers, 1)).sum(3).chunk(2, -1)
        return (cos + sin).flatten(0, 1).mT

    return _Plan(transform, n_tapers * (n_window + 4 * n_freqs))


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


def _by_fft(tapers: Tensor, weights: Tensor, n_fft: int, bins: Tensor, hop: int) -> _Plan:
    n_sets, _, n_window = tapers.shape

    def transform(stretch: Tensor) -> Tensor:
        frames = stretch.unflatten(0, (-1, n_sets)).unfold(-1, n_window, hop)
        fft = torch.fft.fft if stretch.is_complex() else torch.fft.rfft
        wanted = bins if stretch.is_complex() else torch.minimum(bins, n_fft - bins)
        total = None
        for taper, weight in zip(
            tapers.unsqueeze(2).unbind(1), weights.T[..., None, None], strict=True
        ):
            spectrum = take_bins(fft(frames * taper, n_fft), wanted)
            power = spectrum.real.square().addcmul_(spectrum.imag, spectrum.imag)
            total = power * weight if total is None else total.addcmul_(power, weight)
        assert total is not None
        return total.flatten(0, 1).mT

    return _Plan(transform, 4 * n_fft)
