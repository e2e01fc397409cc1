"""Stateless, batched, differentiable time-frequency maths on the input's device."""

from .multitaper import multitaper_spectrogram
from .tapers import dpss_tapers, hann_tapers, wosa_tapers

__all__ = ["dpss_tapers", "hann_tapers", "multitaper_spectrogram", "wosa_tapers"]
