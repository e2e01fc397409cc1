"""A model's outputs for some trials, with what it makes of their channels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lspnet.errors import listing

_WORTH_A_WARNING = 0.1  # of the trials


class Answer(NamedTuple):
    outputs: np.ndarray  # (n_trials, n_outputs)
    is_bad: np.ndarray  # (n_trials, n_channels)
    reasons: np.ndarray  # why a trial holds no usable EEG: an index into guard.REASONS, or zero

    def bad_channels(self, names: Sequence[str]) -> np.ndarray:
        """Return the column of that name."""
        texts = [" ".join(names[i] for i in np.flatnonzero(own).tolist()) for own in self.is_bad]
        return np.where(self.reasons > 0, "all", np.array(texts, str))


def channel_warning(is_bad: np.ndarray, names: Sequence[str], repairs: bool) -> str | None:
    """Name the channels that often stand apart. A single blink or pop is only in the column."""
    counts = is_bad.sum(0)
    often = np.flatnonzero(counts >= max(1, _WORTH_A_WARNING * len(is_bad))).tolist()
    if not often:
        return None
    shares = listing(f"{names[i]} ({counts[i]} of {len(is_bad)} trials)" for i in often)
    outcome = "They were filled from the others" if repairs else "They were used as they are"
    return f"Some channels stand apart from the training data: {shares}. {outcome}; check them."
