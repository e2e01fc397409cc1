"""Compresses the range of power, which spans many orders of magnitude."""

from torch import Tensor


def asinh(x: Tensor) -> Tensor:
    """Return ``x.asinh()``, to float32's absolute precision. torch's is not vectorised on a CPU."""
    sizes = x.abs().clamp(max=1e18)
    return (sizes.square().add_(1).sqrt() + sizes).log() * x.sign()
