"""Trials that share samples, and so must never stand on both sides of a split."""

import numpy as np

from lspnet.data.trials import Trials
from lspnet.grouping import numbered

from .units import recorded_order, recordings

_RAPID_SHARE = 0.1


class Overlap:
    def __init__(self, trials: Trials) -> None:
        self.length = (trials.spec.n_times - 0.5) / trials.spec.sfreq
        self.order = recorded_order(trials)
        # The recordings are laid on one axis, far apart. Without a time a trial stands alone.
        known = np.isfinite(trials.onsets)
        times = np.where(known, trials.onsets, 2 * self.length * np.arange(len(trials)))
        self.times = times + recordings(trials) * (np.ptp(times) + 2 * self.length)
        follows = np.diff(self.times[self.order]) < self.length
        self.exists, self.is_rapid = follows.any(), follows.sum() > _RAPID_SHARE * len(trials)
        self.chains = np.empty(len(trials), int)  # trials that are linked by shared samples
        self.chains[self.order] = np.r_[0, ~follows].cumsum()

    def apart_from(self, rows: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Those of ``rows`` that share no sample with any of ``others``."""
        if not self.exists:
            return rows
        taken, own = np.sort(self.times[others]), self.times[rows]
        before = np.searchsorted(taken, own - self.length, "right")
        return rows[before == np.searchsorted(taken, own + self.length)]

    def stretches(self, rows: np.ndarray, n_stretches: int, shift: float = 0.0) -> np.ndarray:
        """For each row, which of some equal stretches of recorded time holds it."""
        ranks = self.times[rows].argsort(kind="stable").argsort()
        return ((ranks / len(rows) + shift) % 1 * n_stretches).astype(int)

    def clear_of_other_groups(self, rows: np.ndarray, groups: np.ndarray) -> np.ndarray:
        """Which rows to keep, so that no two groups share a sample."""
        keep, ids = np.ones(len(rows), bool), numbered(groups)
        last_time, last_group = -np.inf, -1
        for index in self.times[rows].argsort(kind="stable") if self.exists else []:
            time = self.times[rows[index]]
            keep[index] = ids[index] == last_group or time - last_time >= self.length
            if keep[index]:
                last_time, last_group = time, ids[index]
        return keep
