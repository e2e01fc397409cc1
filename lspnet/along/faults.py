"""Finds the samples that are no EEG, from those before them alone."""

import numpy as np

FLAT, NOT_FINITE = "flat", "not finite"
REASONS = (None, FLAT, NOT_FINITE)
_FLAT_SECONDS, _LEAST_FLAT_SAMPLES = 0.25, 16


class Faults:
    """A sample is flat once no channel has changed for a quarter of a second."""

    def __init__(self, n_channels: int, sfreq: float) -> None:
        self.n_flat = max(_LEAST_FLAT_SAMPLES, round(_FLAT_SECONDS * sfreq))
        self.last = np.full((n_channels, 1), np.nan, np.float32)
        self.unchanged = 0  # samples since any channel changed
        self.unchanged_by_channel = np.zeros(n_channels, int)

    def push(self, x: np.ndarray) -> np.ndarray:
        """Return each sample's index into ``REASONS``. ``x`` must not be empty."""
        n_times = x.shape[1]
        changes = x != np.concatenate([self.last, x[:, :-1]], 1)
        places = np.arange(n_times)
        latest = np.maximum.accumulate(np.where(changes.any(0), places, -1 - self.unchanged))
        self.last, self.unchanged = x[:, -1:].copy(), int(n_times - 1 - latest[-1])
        self.unchanged_by_channel = np.where(
            changes.any(1), changes[:, ::-1].argmax(1), self.unchanged_by_channel + n_times
        )
        return np.where(np.isfinite(x).all(0), places - latest >= self.n_flat, 2)
