"""Cuts a model's windows from samples that arrive in chunks. Files and streams share it."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lspnet.data.cutting.interpolation import mixed
from lspnet.data.trials import InputSpec

from .conditioning import Causal, ZeroPhase, conditioner
from .faults import FLAT, REASONS, Faults

_BATCH_VALUES = 2**22
_LATE_MARKER_SECONDS = 10


class Batch(NamedTuple):
    x: np.ndarray  # (n_windows, n_channels, n_times)
    starts: np.ndarray  # at the model's rate, from the start of the stretch
    run: int  # rises wherever the signal is interrupted


class Fault(NamedTuple):
    reason: str
    start: int  # at the recording's rate, from the start of the stretch
    stop: int


class Windows:
    """Slides by ``step`` samples, or without one cuts at the starts in ``wanted``.

    A stretch lies between two breaks. Within it, flat and non-finite samples end a run. The
    filters start anew with each run, and the windows keep to the grid of the stretch.
    """

    def __init__(
        self, spec: InputSpec, native: float, weights: np.ndarray, step: int | None
    ) -> None:
        spec = spec.as_continuous()
        self.spec, self.native, self.weights, self.step = spec, native, weights, step
        self.baseline = spec.cleaning.baseline_samples(spec.tmin, spec.sfreq)
        self.before, self.after = min(0, self.baseline[0]), max(spec.n_times, self.baseline[1])
        self.settling = spec.cleaning.settling(native, spec.sfreq)
        self.run, self.is_first = 0, True
        self.flat_channels: set[str] = set()
        self.restart()

    def restart(self, first_window: int = 0) -> None:
        """Begin a stretch. Call `end_run` first, if its last windows are wanted."""
        self.received, self.next_start = 0, first_window
        self.wanted: list[int] = []
        self.faults: list[Fault] = []
        self.finder = Faults(len(self.weights), self.native)
        self.conditioner: Causal | ZeroPhase | None = None

    def push(self, samples: np.ndarray) -> Iterator[Batch]:
        """Take (n_channels, n_times) of the recording, and give the windows that are complete."""
        at_once = max(1, _BATCH_VALUES // len(samples))
        for first in range(0, samples.shape[1], at_once):
            with np.errstate(invalid="ignore", over="ignore"):
                x = self._model_channels(samples[:, first : first + at_once])
            reasons = self.finder.push(x)
            self._note_flat_channels()
            for start, stop in pairwise([0, *(np.flatnonzero(np.diff(reasons)) + 1), len(reasons)]):
                if reason := REASONS[reasons[start]]:
                    yield from self.end_run()
                    self._note_fault(reason, int(stop - start))
                else:
                    yield from self._take(x[:, start:stop])
                self.received += int(stop - start)

    def _model_channels(self, samples: np.ndarray) -> np.ndarray:
        """Only interpolation takes a product: its threads would stall torch's for a while."""
        rows, picks = self.weights.nonzero()
        if len(picks) > len(self.weights):
            return mixed(self.weights, samples)
        return (samples[picks] * self.weights[rows, picks, None]).astype(np.float32)

    def catch_up(self) -> Iterator[Batch]:
        """Give the windows that are wanted, and whose samples were already in."""
        if self.conditioner:
            yield from self._take(self.signal[:, :0])

    def end_run(self) -> Iterator[Batch]:
        if self.conditioner:
            yield from self._take(self.signal[:, :0], is_last=True)
        self.conditioner = None

    def _note_flat_channels(self) -> None:
        length = max(self.finder.n_flat, self.spec.n_times * self.native / self.spec.sfreq)
        if not (is_flat := self.finder.unchanged_by_channel >= length).all():
            self.flat_channels.update(self.spec.ch_names[i] for i in np.flatnonzero(is_flat))

    def _note_fault(self, reason: str, n_samples: int) -> None:
        start, self.is_first = self.received - self.finder.n_flat * (reason == FLAT), False
        if self.faults and self.faults[-1].reason == reason and self.faults[-1].stop >= start:
            start = self.faults.pop().start
        self.faults.append(Fault(reason, start, self.received + n_samples))

    def _take(self, x: np.ndarray, is_last: bool = False) -> Iterator[Batch]:
        if not self.conditioner:
            self.conditioner = conditioner(self.spec, self.native, self.received)
            self.signal, self.origin = x[:, :0], self.conditioner.first
            # Training trials start with their recording too, so the first run does not wait.
            self.earliest = self.origin + (0 if self.is_first else self.settling) - self.before
            self.run, self.is_first = self.run + 1, False
        self.signal = np.concatenate([self.signal, self.conditioner.push(x, is_last)], 1)
        end = self.origin + self.signal.shape[1]
        starts = self._starts(max(self.earliest, self.origin - self.before), end - self.after)
        at_once = max(1, _BATCH_VALUES // (len(x) * self.spec.n_times))
        for first in range(0, len(starts), at_once):
            yield Batch(self._cut(own := starts[first : first + at_once]), own, self.run)
        late = round((_LATE_MARKER_SECONDS + max(0, -self.spec.tmin)) * self.spec.sfreq)
        needed = (self.next_start if self.step else end - self.after - late) + self.before
        n_spare = min(max(0, needed - self.origin), self.signal.shape[1])
        self.signal, self.origin = self.signal[:, n_spare:], self.origin + n_spare

    def _starts(self, earliest: int, latest: int) -> np.ndarray:
        if not self.step:
            starts = sorted(start for start in self.wanted if earliest <= start <= latest)
            self.wanted = [start for start in self.wanted if start > latest]
            return np.array(starts, int)
        self.next_start += self.step * max(0, -((self.next_start - earliest) // self.step))
        grid = np.arange(self.next_start, latest + 1, self.step)
        self.next_start += self.step * len(grid)
        return grid

    def _cut(self, starts: np.ndarray) -> np.ndarray:
        places = starts - self.origin
        x = np.stack([self.signal[:, place : place + self.spec.n_times] for place in places])
        if self.spec.cleaning.baseline:
            first, last = self.baseline
            x -= np.stack([self.signal[:, p + first : p + last].mean(1) for p in places])[..., None]
        return x


def step_samples(seconds: float | None, spec: InputSpec) -> int:
    """The default is half a window."""
    return max(1, round(seconds * spec.sfreq) if seconds else spec.n_times // 2)
