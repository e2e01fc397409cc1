"""Layers for networks of your own: the time-frequency transforms, the MLP, and augmentations.

Their options are in seconds and hertz. They keep the device and precision of their input.
"""

from .augmentations import ChannelDropout, FrequencyMask, GaussianNoise, Mixup, TimeMask, TimeShift
from .hermite import HermiteSpectrogram
from .mlp import MLP
from .transforms import LocalCosine, MorletScalogram, MultitaperSpectrogram

__all__ = [
    "MultitaperSpectrogram",
    "HermiteSpectrogram",
    "MorletScalogram",
    "LocalCosine",
    "MLP",
    "TimeShift",
    "ChannelDropout",
    "GaussianNoise",
    "TimeMask",
    "FrequencyMask",
    "Mixup",
]
