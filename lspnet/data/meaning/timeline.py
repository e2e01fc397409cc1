"""Which stretches of a continuous recording may become a trial."""

from itertools import pairwise

import numpy as np

from ..recording import Event, Recording

_REASONS = {"rejected": "is marked as rejected", "bad": "overlaps a stretch marked as bad"}


class Timeline:
    """In samples at ``sfreq``, of a recording at ``native``. A break is the sample after it."""

    def __init__(
        self, recording: Recording, native: float, sfreq: float, settling: int = 0
    ) -> None:
        self.settling = settling  # samples after a break, of causal filters
        self.clock, self.native, self.sfreq = recording.clock, native, sfreq
        events = [event for event in recording.events if np.isfinite(event.onset)]
        seconds = [e.onset for e in events if e.role == "break"]
        for event in events:
            if event.label.casefold() == "bad_acq_skip":  # MNE fills such a gap with zeros
                seconds += [event.onset, event.onset + event.duration]
        # EEGLAB puts a boundary half way between two samples, and tables round their times.
        samples = np.unique(np.ceil(np.array(seconds) * native - 0.25)).astype(int)
        self.native_breaks = samples[(samples > 0) & (samples < recording.samples.shape[-1])]
        self.breaks = np.round(self.native_breaks * sfreq / native).astype(int)
        self.spoiled = {
            reason: sfreq
            * np.reshape(
                [(e.onset, e.onset + e.duration) for e in events if e.role == role], (-1, 2)
            )
            for role, reason in _REASONS.items()
        }

    def unbroken(self, start: int, stop: int) -> list[tuple[int, int]]:
        first, last = np.searchsorted(self.breaks, [start + 1, stop])
        return list(pairwise([start, *self.breaks[first:last], stop]))

    def fault(self, start: int, stop: int, n_samples: int, event: int) -> str | None:
        """Why the samples from ``start`` to ``stop`` are no trial of the event at that sample."""
        if start < 0 or stop > n_samples:
            return "reaches past an end of the recording"
        if len(self.unbroken(min(start, event), max(stop, event))) > 1:
            return "spans a break in the recording"
        if self.settling and ((self.breaks <= start) & (start < self.breaks + self.settling)).any():
            return "follows a break before the filters have settled"
        return self.spoiled_by(start, stop)

    def spoiled_by(self, start: float, stop: float) -> str | None:
        for reason, stretches in self.spoiled.items():
            if ((stretches[:, 0] < stop - 1e-6) & (stretches[:, 1] > start + 1e-6)).any():
                return reason
        return None

    def span(self, event: Event) -> tuple[float, float]:
        """Return its start and end in real time."""
        samples = np.array([event.onset, event.onset + event.duration]) * self.sfreq
        first, last = self.seconds(samples - [0, 1]).tolist()  # its end may be the start of a gap
        return first, last + 1 / self.sfreq

    def seconds(self, samples: np.ndarray) -> np.ndarray:
        """Since the start of the recording, gaps included."""
        if self.clock is None or len(self.clock.firsts) == 1:
            return samples / self.sfreq
        return self.clock.elapsed(samples * self.native / self.sfreq)
