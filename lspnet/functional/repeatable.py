"""Stand-ins for the operations that have no deterministic CUDA kernel."""

import torch
from torch import Tensor

from .precision import full_precision


def _any_kernel_will_do(x: Tensor) -> bool:
    return x.device.type == "cpu" and not torch.are_deterministic_algorithms_enabled()


def median(x: Tensor) -> Tensor:
    """The lower median along the last axis, which is kept. NaN is left out."""
    if _any_kernel_will_do(x):
        return x.nanmedian(-1, keepdim=True).values
    middle = ((~x.isnan()).sum(-1, keepdim=True) - 1).clamp(min=0) // 2
    return x.sort(-1).values.gather(-1, middle)


def ranked(x: Tensor, *ranks: int) -> list[Tensor]:
    """The values of these ranks, from 1, along the last axis."""
    if _any_kernel_will_do(x):
        return [x.kthvalue(rank).values for rank in ranks]
    ordered = x.sort(-1).values
    return [ordered.select(-1, rank - 1) for rank in ranks]


def bin_means(x: Tensor, n_bins: int) -> Tensor:
    """Adaptive average pooling of the last axis, as a product."""
    n = x.shape[-1]
    places, bins = (
        torch.arange(n, device=x.device).unsqueeze(1),
        torch.arange(n_bins, device=x.device),
    )
    members = ((places >= bins * n // n_bins) & (places * n_bins < (bins + 1) * n)).to(x.dtype)
    with full_precision(x):
        return x @ (members / members.sum(0))
