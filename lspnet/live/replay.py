"""Plays a recording as a stream, with its events as markers."""

import time
from collections.abc import Callable

import numpy as np

from lspnet.data.meaning.events import class_events
from lspnet.data.meaning.timeline import Timeline
from lspnet.data.recording import Recording
from lspnet.errors import UsageError

from . import lsl

_CHUNK_SECONDS, _READ_SECONDS = 1 / 32, 60
_PAUSE_SECONDS = 1.0  # for a reader to get ready, and to take the last samples


def replay(recording: Recording, name: str, speed: float, say: Callable[[str], None]) -> None:
    """Wait for a reader, and then play the recording once."""
    if recording.is_epoched or not (sfreq := recording.sfreq):
        raise UsageError(
            f"{recording.name} must be continuous, and state its rate or get it from data.sfreq."
        )
    timeline, n_times = Timeline(recording, sfreq, sfreq), recording.samples.shape[-1]
    eeg = lsl.outlet(name, "EEG", recording.names, sfreq, recording.sample_units or ())
    cues = lsl.outlet(f"{name}-markers", "Markers", ["marker"])
    events = [event for event in class_events(recording) if np.isfinite(event.onset)]
    markers = sorted(((timeline.span(e)[0], e.label) for e in events), reverse=True)
    say(f"Waiting for a reader of {name}. Its markers are in {name}-markers.")
    while not eeg.wait_for_consumers(0.2):
        pass
    time.sleep(_PAUSE_SECONDS)
    say(f"Playing {recording.seconds:.4g} s of {recording.name}.")
    zero, size, piece = (
        lsl.now(),
        max(2, round(_CHUNK_SECONDS * sfreq * speed)),
        round(_READ_SECONDS * sfreq),
    )
    for first in range(0, n_times, piece):
        samples = np.ascontiguousarray(recording.samples[:, first : first + piece].T, float)
        seconds = timeline.seconds(first + np.arange(len(samples)))
        for start in range(0, len(samples), size):
            chunk, times = samples[start : start + size], seconds[start : start + size]
            time.sleep(max(0, zero + times[-1] / speed - lsl.now()))
            while markers and markers[-1][0] <= times[-1]:
                onset, label = markers.pop()
                cues.push_sample([label], zero + onset)
            if len(chunk) == 1:
                eeg.push_sample(chunk[0], zero + times[0])
            else:
                eeg.push_chunk(chunk, zero + times)
    time.sleep(_PAUSE_SECONDS)
