"""The `estimator` group: from waveforms to time-frequency images."""

from .base import Estimator, GridEstimator, NoEstimator, window_samples

__all__ = ["Estimator", "GridEstimator", "NoEstimator", "window_samples"]
