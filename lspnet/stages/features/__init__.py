"""The `features` group: from images or waveforms to what a model sees."""

from .base import Features, Standardiser, typical_size

__all__ = ["Features", "Standardiser", "typical_size"]
