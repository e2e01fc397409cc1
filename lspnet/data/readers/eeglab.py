"""EEGLAB's .set: MNE reads the samples, and the file's own event types label the epochs."""

from pathlib import Path
from typing import Any

import numpy as np

from ..recording import Event, as_label
from .matlab import read_variables


def epoch_events(path: Path) -> list[Event] | None:
    """For each epoch the event at time 0. MNE would join all its events, and number them anew."""
    content = read_variables(path, ["EEG", "epoch", "srate"])
    eeg = content.get("EEG", content)
    epochs = eeg.get("epoch")
    if not isinstance(epochs, dict) or not {"eventtype", "eventlatency"} <= set(epochs):
        return None
    one_sample = 1000 / float(eeg["srate"])  # latencies are in milliseconds
    pairs = zip(epochs["eventtype"], epochs["eventlatency"], strict=True)
    return [_at_time_zero(types, latencies, one_sample) for types, latencies in pairs]


def _at_time_zero(types: Any, latencies: Any, tolerance: float) -> Event:
    names = [as_label(name) for name in (types if isinstance(types, list) else np.ravel(types))]
    distances = abs(np.ravel(latencies).astype(float))
    nearest = min(distances.min(initial=np.inf), tolerance)
    locked = [name for name, d in zip(names, distances, strict=True) if d <= nearest]
    return Event("/".join(dict.fromkeys(locked)) or "no event at 0 s", "/".join(names))
