"""Feeds a stream with time-stamped samples, and skips to the present when it falls behind."""

import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from lspnet.errors import warn
from lspnet.pipeline.stream import Stream

_SMOOTHED_SECONDS = 10.0
_TURN_SECONDS = 0.25  # of work, between two looks at the inlet


class _Chunk(NamedTuple):
    samples: np.ndarray  # (n_times, n_channels)
    stamps: np.ndarray
    arrived: float


class Backlog:
    """Stamps further apart than ``gap`` seconds mean lost samples.

    Samples that have waited for ``max_lag`` seconds are dropped, but for the last ``kept`` seconds,
    which the next decision needs.
    """

    def __init__(
        self,
        stream: Stream,
        sfreq: float,
        gap: float,
        max_lag: float,
        kept: float,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.stream, self.sfreq, self.gap, self.max_lag = stream, sfreq, gap, max_lag
        self.clock, self.n_kept, self.at_once = clock, int(kept * sfreq) + 2, round(sfreq)
        self.chunks: deque[_Chunk] = deque()
        self.markers: list[tuple[float, str]] = []
        self.next_stamp: float | None = None
        self.has_skipped, self.stamps = False, np.zeros(0)

    def add(self, chunks: Sequence[tuple[np.ndarray, np.ndarray]]) -> None:
        self.chunks += [_Chunk(samples, stamps, self.clock()) for samples, stamps in chunks]

    def _take(self, n_samples: int) -> tuple[np.ndarray, np.ndarray]:
        taken = []
        while self.chunks and n_samples > 0:
            samples, stamps, arrived = self.chunks.popleft()
            taken.append((samples[:n_samples], stamps[:n_samples]))
            if len(stamps) > n_samples:
                self.chunks.appendleft(_Chunk(samples[n_samples:], stamps[n_samples:], arrived))
            n_samples -= len(stamps)
        samples, stamps = map(np.concatenate, zip(*taken, strict=True))
        return samples, stamps

    def _skip_if_behind(self) -> None:
        n_spare = sum(len(chunk.stamps) for chunk in self.chunks) - self.n_kept
        if n_spare > 0 and self.clock() - self.chunks[0].arrived > self.max_lag:
            self._take(n_spare)
            self.add([self._take(self.n_kept)])
            self.has_skipped, self.at_once = True, self.n_kept
            warn(
                f"The model cannot keep up, so {n_spare / self.sfreq:.3g} s were skipped. Raise "
                "step, or use a smaller model."
            )

    def work(self) -> list[pd.DataFrame]:
        """Take one turn. The rows gain ``timestamp``, that of each window's last sample."""
        if not self.chunks:
            return [] if self.next_stamp is None else self._pushed(np.zeros((0, 0)))
        self._skip_if_behind()
        started, (samples, stamps), tables = self.clock(), self._take(self.at_once), []
        breaks = np.flatnonzero(np.diff(stamps) > 1 / self.sfreq + self.gap) + 1
        for part, times in zip(np.split(samples, breaks), np.split(stamps, breaks), strict=True):
            lost = 0.0 if self.next_stamp is None else float(times[0] - self.next_stamp)
            if self.has_skipped or lost > self.gap:
                self.stream.gap(max(0.0, lost))
                self.stamps = times[:0]
                if not self.has_skipped:
                    warn(f"The time stamps jump by {lost:.3g} s, so the filters start anew.")
            self.has_skipped, self.next_stamp = False, self._next_stamp(times)
            tables += self._pushed(part.T)
        is_quick = self.clock() - started < _TURN_SECONDS
        self.at_once = max(
            1, 2 * len(stamps) if is_quick else len(stamps) // 2, self.at_once * is_quick
        )
        return tables

    def _next_stamp(self, times: np.ndarray) -> float:
        """Packets arrive in bursts, so a line through the recent stamps is surer than the last."""
        self.stamps = np.r_[self.stamps, times][-round(_SMOOTHED_SECONDS * self.sfreq) :]
        n, mean = len(self.stamps), self.stamps.mean()
        places = np.arange(n) - (n - 1) / 2
        step = (places * (self.stamps - mean)).sum() / (places**2).sum() if n > self.sfreq else 0
        return float(mean + (step or 1 / self.sfreq) * (n + 1) / 2)

    def _pushed(self, samples: np.ndarray) -> list[pd.DataFrame]:
        """Place the markers by the latest stamp, since the device's clock drifts from its rate."""
        assert self.next_stamp is not None
        origin = self.next_stamp - self.stream.seconds - samples.shape[1] / self.sfreq
        due = [(stamp - origin, label) for stamp, label in self.markers if stamp < self.next_stamp]
        self.markers = [marker for marker in self.markers if marker[0] >= self.next_stamp]
        if not samples.size and not due:
            return []
        table = self.stream.push(samples, due)
        if len(table):
            table["timestamp"] = origin + table.time_end - 1 / self.sfreq
        return [table] if len(table) else []
