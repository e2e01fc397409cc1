"""Stateless, batched, differentiable time-frequency maths on the input's device."""

from .cohen import (
    analytic_signal,
    choi_williams_kernel,
    cohen_distribution,
    smoothed_kernel,
    wigner_ville,
)
from .descriptors import (
    IMAGE_DESCRIPTORS,
    SIGNAL_DESCRIPTORS,
    image_descriptors,
    signal_descriptors,
)
from .mdct import (
    best_basis,
    class_mean_divergence,
    inverse_local_cosine,
    local_cosine,
    local_cosine_library,
    mean_pairwise_divergence,
)
from .multitaper import multitaper_spectrogram
from .tapers import dpss_tapers, hann_tapers, wosa_tapers
from .wavelet import morlet_scalogram

__all__ = [
    "IMAGE_DESCRIPTORS",
    "SIGNAL_DESCRIPTORS",
    "analytic_signal",
    "best_basis",
    "choi_williams_kernel",
    "class_mean_divergence",
    "cohen_distribution",
    "dpss_tapers",
    "hann_tapers",
    "image_descriptors",
    "inverse_local_cosine",
    "local_cosine",
    "local_cosine_library",
    "mean_pairwise_divergence",
    "morlet_scalogram",
    "multitaper_spectrogram",
    "signal_descriptors",
    "smoothed_kernel",
    "wigner_ville",
    "wosa_tapers",
]
