"""Lets a decision use its neighbours: a weighted mean of the outputs along an unbroken stretch.

It knows no class and no transition, so it cannot learn in which order the labels come.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

Direction = Literal["none", "past", "both"]

_REACH = 4  # time constants, where the weights end
_CANDIDATES = 2.0 ** np.arange(-1, 6.5, 0.5)  # time constants, in steps
_LEAST_Z = 1.5  # of the gain


def unbroken(onsets: np.ndarray, pieces: np.ndarray, gap: float) -> np.ndarray:
    """Number the stretches of windows in order. One ends with its piece, or at a ``gap``."""
    ends = (np.diff(pieces) != 0) | ~(np.diff(onsets) < gap)
    return np.r_[0, ends].cumsum()[: len(onsets)]


@dataclass(frozen=True)
class Context:
    direction: Direction = "none"
    seconds: float = 0.0  # the time constant of the weights; zero if context did not help
    step: float = 1.0  # seconds between the training trials
    gap: float = 0.0  # trials whose onsets are so far apart have a gap between them

    def n_neighbours(self, step: float) -> int:
        return int(_REACH * self.seconds / step)

    def apply(self, outputs: np.ndarray, stretches: np.ndarray, step: float) -> np.ndarray:
        """Average ``outputs`` (n_windows, n_outputs), which are in order and ``step`` apart.

        The weights go by the count of steps. Training windows start anew where the label changes,
        so their exact times would give those changes away.
        """
        if not self.seconds:
            return outputs
        totals, sizes = outputs.astype(float), np.ones((len(outputs), 1))
        for lag in range(1, min(self.n_neighbours(step) + 1, len(outputs))):
            weight = np.exp(-lag * step / self.seconds) - np.exp(-_REACH)
            weights = weight * (stretches[lag:] == stretches[:-lag])[:, None]
            totals[lag:] += weights * outputs[:-lag]
            sizes[lag:] += weights
            if self.direction == "both":
                totals[:-lag] += weights * outputs[lag:]
                sizes[:-lag] += weights
        return totals / sizes

    def chosen(
        self,
        outputs: np.ndarray,
        stretches: np.ndarray,
        errors: Callable[[np.ndarray], np.ndarray],
        score: Callable[[np.ndarray], float],
    ) -> "Context":
        """Return the context with the least error on held-out outputs, if it clearly helps.

        ``errors`` gives one for each independent part. Averaging also tempers a model that is too
        sure of itself without mending a decision, so the ``score`` has to rise as well.
        """
        best, least, (before, bare) = self, np.inf, (errors(outputs), score(outputs))
        for candidate in (replace(self, seconds=float(n * self.step)) for n in _CANDIDATES):
            smoothed = candidate.apply(outputs, stretches, self.step)
            gains = before - (after := errors(smoothed))
            is_clear = gains.sum() > _LEAST_Z * gains.std() * len(gains) ** 0.5
            if after.sum() < least and is_clear and score(smoothed) > bare:
                best, least = candidate, after.sum()
        return best
