"""Maths of covariance matrices: spatial patterns, whitening and the matrix logarithm."""

from collections.abc import Callable

import numpy as np
import torch
from numpy.polynomial import Chebyshev, Polynomial
from torch import Tensor

from .trend import mirrored_spectrum

_RANK_TOLERANCE = 1e-9  # of the largest eigenvalue; float32 samples leave noise near 1e-14
_ROUNDS, _SQUARINGS = 9, 6  # 2**54 is the range of float64
_LEAST_SQUARE = 1e-15
# log(1 + b) / b on [0, 1], to 1e-8, from the highest power down.
_LOG_SERIES = (
    Chebyshev.interpolate(lambda b: np.log1p(b) / b, 9, (0, 1)).convert(kind=Polynomial).coef[::-1]
).tolist()


def principal_subspace(covariance: Tensor) -> tuple[Tensor, Tensor]:
    """Eigenvalues and eigenvectors, without those that a reference, ICA or flat channel removed."""
    values, vectors = torch.linalg.eigh(covariance)
    kept = values > _RANK_TOLERANCE * values[-1].clamp(min=1e-300)
    return values[kept], vectors[:, kept]


def common_spatial_patterns(
    covariances: Tensor, n_filters: int, shrinkage: float = 0.0
) -> tuple[Tensor, Tensor]:
    """Filters and patterns (n_filters, n_channels) from class covariances (n_classes, n, n).

    Each class is set against the mean of the others, and the classes take turns to give their
    most telling filter. Filters past the rank of the data are zero.
    """
    mean = covariances.mean(0)
    values, basis = principal_subspace(mean)
    filters = mean.new_zeros(n_filters, len(mean))
    if not len(values):
        return filters, filters
    target = shrinkage * values.mean() * torch.eye(len(values), device=mean.device)
    shrunk = (1 - shrinkage) * basis.T @ covariances @ basis + target
    ranked = []
    for own in shrunk[:1] if len(shrunk) == 2 else shrunk:
        others = (shrunk.sum(0) - own) / max(1, len(shrunk) - 1)
        powers, axes = torch.linalg.eigh(own + others)
        whitening = axes * powers.rsqrt()
        shares, rotation = torch.linalg.eigh(whitening.T @ own @ whitening)
        order = (shares - 0.5).abs().argsort(descending=True, stable=True)
        ranked.append((basis @ whitening @ rotation).T[order])
    found = torch.stack(ranked, 1).flatten(0, 1)[: min(n_filters, len(values))]
    filters[: len(found)] = found
    patterns = filters @ mean
    signs = patterns.gather(1, patterns.abs().argmax(1, keepdim=True)).sign()
    return filters * signs, patterns * signs


def apply_to_eigenvalues(matrices: Tensor, function: Callable[[Tensor], Tensor]) -> Tensor:
    values, vectors = torch.linalg.eigh(matrices)
    return (vectors * function(values).unsqueeze(-2)) @ vectors.mT


def log_above_floor(matrices: Tensor, floor: float) -> Tensor:
    """The matrix logarithm of positive semidefinite ``matrices`` plus ``floor`` on the diagonal."""
    if matrices.device.type == "cpu" and not torch.onnx.is_in_onnx_export():
        return apply_to_eigenvalues(matrices, lambda values: (values.clamp(min=0) + floor).log())
    return log_by_products(matrices, floor)


def log_by_products(matrices: Tensor, floor: float) -> Tensor:
    """The same from matrix products alone. ONNX has no ``eigh``, and a GPU would wait for it.

    It uses log(1 − B) = −Σₖ log(1 + B^(2^k)), whose terms are all well conditioned. B comes from
    the square of the matrix, so that an eigenvalue which rounding made negative does no harm.
    """
    identity = torch.eye(matrices.shape[-1], dtype=torch.float64, device=matrices.device)
    floored = matrices.double() + floor * identity
    scale = floored.square().sum((-2, -1), keepdim=True) * (1 + 2 * _LEAST_SQUARE)
    power = (1 - _LEAST_SQUARE) * identity - floored @ floored / scale
    total = scale.log() * identity
    for _ in range(_ROUNDS):
        powers = []
        for _ in range(_SQUARINGS):
            powers.append(power)
            power = power @ power
        stacked = torch.stack(powers)
        series = _LOG_SERIES[0] * stacked
        for coefficient in _LOG_SERIES[1:]:
            series = (series + coefficient * identity) @ stacked
        total = total - series.sum(0)
    return (total / 2).to(matrices.dtype)


def band_gains(freqs: Tensor, low: float, high: float) -> Tensor:
    """One inside the band, a half at its edges, and zero from 1 Hz beyond them."""
    edges = torch.stack([freqs - low, high - freqs]).clamp(-1, 1)
    return torch.sin(torch.pi / 4 * (1 + edges)).square().prod(0)


def band_signals(x: Tensor, gains: Tensor) -> Tensor:
    """(n_trials, n_bands, n_channels, n_times), from gains (n_bands, 1, n_times + 1)."""
    filtered = torch.fft.irfft(mirrored_spectrum(x).unsqueeze(1) * gains)
    return filtered.narrow(-1, 0, x.shape[-1])
