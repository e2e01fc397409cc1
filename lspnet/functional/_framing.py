"""What the transforms share: bounded working memory and Fourier rows."""

import math
import os
from collections.abc import Callable
from fractions import Fraction

import numpy as np
import torch
from torch import Tensor
from torch.autograd.forward_ad import unpack_dual
from torch.nn.functional import pad

from . import compiled
from .memory import gpu_block_bytes
from .precision import real_dtype

# A CPU is fastest while a block stays in its cache; a GPU needs large blocks to be busy.
_CPU_BLOCK_BYTES = 8 * 2**20
# Once glibc has freed a block this large, it keeps smaller ones for reuse. Until then it returns
# each block's temporaries to the system, and faulting them in again can double the time.
np.empty(31 * 2**20, np.uint8)


def check_signal(x: Tensor, sfreq: float, hop: int) -> None:
    if x.dtype not in (torch.float32, torch.float64, torch.complex64, torch.complex128):
        raise ValueError(f"x has dtype {x.dtype}. Convert it to float32 or float64.")
    if x.ndim == 0 or x.shape[-1] == 0:
        raise ValueError(f"x has shape {tuple(x.shape)}. Its last axis must hold the samples.")
    if not sfreq > 0:
        raise ValueError(f"sfreq is {sfreq}. Give the sampling rate in hertz.")
    if hop < 1 or hop != int(hop):
        raise ValueError(f"hop is {hop}. Give a whole number of samples, at least 1.")


def check_freqs(freqs: Tensor) -> None:
    if freqs.ndim != 1 or not len(freqs):
        raise ValueError(f"freqs must be 1-D and not empty; got {tuple(freqs.shape)}.")


def readable(*tensors: Tensor) -> bool:
    """Whether values may steer the choice of algorithm: no device to wait for, no gradient."""
    return not torch.compiler.is_compiling() and all(
        type(tensor) is Tensor and tensor.device.type == "cpu" and not tensor.requires_grad
        for tensor in tensors
    )


def kernel_share(
    x: Tensor, *operands: Tensor, n_sets: int = 1, has_backward: bool = False
) -> float:
    """How full the compiled kernel's vectors would be; zero where torch has to do the work."""
    is_plain = readable(*(own.detach() if has_backward else own for own in (x, *operands)))
    # Under vmap and grad, a tensor looks plain and has no memory of its own.
    is_plain = is_plain and not any(
        map(torch._C._functorch.is_functorch_wrapped_tensor, (x, *operands))
    )
    is_plain = is_plain and not torch.jit.is_tracing()
    is_dual = is_plain and any(unpack_dual(t).tangent is not None for t in (x, *operands))
    return compiled.lane_share(x, n_sets) if is_plain and not is_dual else 0.0


def block_bytes(device: torch.device, spans_channels: bool = True) -> int:
    """With LSPNET_KERNEL=torch, work that spans channels takes a GPU's blocks on the CPU too."""
    is_as_on_a_gpu = spans_channels and os.environ.get("LSPNET_KERNEL") == "torch"
    return (
        _CPU_BLOCK_BYTES if device.type == "cpu" and not is_as_on_a_gpu else gpu_block_bytes(device)
    )


def in_blocks(transform: Callable[[Tensor], Tensor], x: Tensor, row_bytes: int) -> Tensor:
    """Apply ``transform`` to a few rows at a time, each of which takes so much working memory."""
    if torch.compiler.is_compiling():  # a loop would fix the batch size in the graph
        return transform(x)
    blocks = [transform(block) for block in x.split(max(1, block_bytes(x.device) // row_bytes))]
    return torch.cat(blocks) if len(blocks) > 1 else blocks[0]


def blockwise(
    transform: Callable[[Tensor], Tensor],
    x: Tensor,
    n_window: int,
    hop: int,
    frame_cost: int,
    prepare: Callable[[Tensor], Tensor] = lambda signals: signals,
    n_sets: int = 1,
) -> Tensor:
    """Apply a sliding transform in blocks of signals and frames, so that memory is bounded.

    ``transform`` maps zero-padded stretches (n_signals, (n_frames - 1) * hop + n_window) to
    (n_signals, n_freqs, n_frames), and holds ``frame_cost`` numbers for each frame as it works.
    Frame m starts at sample ``m * hop - n_window // 2``. ``prepare`` comes first, on whole signals.
    A block holds whole runs of ``n_sets`` signals.
    """
    n_times = x.shape[-1]
    n_frames = -(-n_times // hop)
    signals = x.reshape(-1, n_times)
    margins = (n_window // 2, (n_frames - 1) * hop + n_window - n_window // 2 - n_times)
    if torch.compiler.is_compiling():  # a loop would fix the batch size in the graph
        return transform(pad(prepare(signals), margins)).reshape(*x.shape[:-1], -1, n_frames)
    if len(signals) == 0:
        n_freqs = transform(prepare(x.new_zeros(n_sets, n_window))).shape[1]
        return x.new_zeros(*x.shape[:-1], n_freqs, n_frames, dtype=real_dtype(x))

    at_once = max(16, block_bytes(x.device, n_sets > 1) // (frame_cost * x.element_size()))
    frames_at_once = min(max(1, at_once // n_sets), n_frames)
    signals_at_once = n_sets * max(1, at_once // n_sets // n_frames)
    out, tracked = None, []
    for first in range(0, len(signals), signals_at_once):
        some = signals.narrow(0, first, min(signals_at_once, len(signals) - first))
        padded = pad(prepare(some), margins)
        row = []
        for start in range(0, n_frames, frames_at_once):
            count = min(frames_at_once, n_frames - start)
            block = transform(padded.narrow(1, start * hop, (count - 1) * hop + n_window))
            if block.requires_grad:  # writing in place would copy the whole gradient each time
                row.append(block)
                continue
            if out is None:
                out = _allocate(block, len(signals), n_frames)
            out.narrow(0, first, len(block)).narrow(2, start, count).copy_(block)
        if row:
            tracked.append(torch.cat(row, -1))
    return (torch.cat(tracked) if out is None else out).reshape(*x.shape[:-1], -1, n_frames)


def _allocate(block: Tensor, n_signals: int, n_frames: int) -> Tensor:
    """The whole output, in the memory order of its blocks so that no copy has to transpose."""
    order = (0, 2, 1) if block.stride(1) == 1 else (0, 1, 2)
    shape = [(n_signals, block.shape[1], n_frames)[axis] for axis in order]
    if readable(block):  # NumPy asks for huge pages, which are faulted in twice as fast
        return torch.from_numpy(np.empty(shape, f"f{block.element_size()}")).permute(order)
    return block.new_empty(shape).permute(order)


def fourier_angles(freqs: Tensor, n: int, sfreq: float, device: torch.device) -> Tensor:
    """2π f n / sfreq, shape (n_freqs, n), in float64: float32 loses the phase of long windows."""
    samples = torch.arange(n, dtype=torch.float64, device=device)
    return torch.outer(freqs.to(device, torch.float64), samples) * (2 * math.pi / sfreq)


def fft_bins(freqs: Tensor, sfreq: float, n_samples: int) -> tuple[int, Tensor] | None:
    """The shortest FFT that has every frequency as a bin, and those bins, if there is one."""
    if not readable(freqs) or len(freqs) < 2:
        return None
    cycles = freqs.double() / sfreq
    longest = 8 * max(n_samples, len(freqs))
    n_fft = math.lcm(
        *(Fraction(float(c)).limit_denominator(longest).denominator for c in cycles[[0, 1, -1]])
    )
    bins = (cycles * n_fft).round()
    if n_fft > longest or (cycles - bins / n_fft).abs().max() * n_samples > 1e-11:
        return None
    return n_fft, bins.long() % n_fft


def take_bins(spectrum: Tensor, bins: Tensor) -> Tensor:
    """Select along the last axis, without a copy when the bins are consecutive."""
    if bool((bins.diff() == 1).all()):
        return spectrum.narrow(-1, int(bins[0]), len(bins))
    return spectrum.index_select(-1, bins)
