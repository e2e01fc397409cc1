"""Events from a file of annotations: EDF+, or what MNE saves as FIF and text."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..config import DataConfig
from ..meaning.times import DAY, best_reading, from_origin, since_start
from ..recording import Event, Recording
from . import edf
from .clinical import read_sleep_xml
from .mne_formats import annotation_events


def is_annotations(path: Path) -> bool:
    if path.suffix.lower() in (".edf", ".fif", ".gz", ".xml"):
        return True
    with path.open("rb") as file:
        return file.read(17) == b"# MNE-Annotations"


def read_annotations(path: Path, recording: Recording, config: DataConfig) -> list[Event]:
    if path.suffix.lower() == ".xml":
        return read_sleep_xml(path, config)
    if path.suffix.lower() == ".edf":
        header = edf.read_header(path)
        events = edf.read_annotations(header, config.encoding)[1]
        onsets = np.array([event.onset for event in events])
        if header.start and recording.start:
            delay = (header.start - recording.start).total_seconds()
            if abs(delay) >= 1:
                # Anonymising a file may change its date, or reset its clock as well.
                readings = {
                    f"count from the start of their own file, {delay:g} s later": delay,
                    "count from their own file's time of day": (delay + DAY / 2) % DAY - DAY / 2,
                    "count from its first sample, since their own file starts at another time": 0,
                }
                if abs(delay) < recording.seconds:
                    readings = dict(list(readings.items())[:1])
                onsets = best_reading({how: onsets + d for how, d in readings.items()}, recording)
    else:
        import mne

        with mne.use_log_level("error"):
            annotations = mne.read_annotations(path)
        events, onsets = annotation_events(annotations, 0), annotations.onset
        if annotations.orig_time:
            onsets = since_start(onsets + annotations.orig_time.timestamp(), recording, str(path))
        else:
            onsets = from_origin(onsets, recording, prefers_first_samp=True)
    moved = zip(events, onsets.tolist(), strict=True)
    return recording.placed([replace(event, onset=onset) for event, onset in moved])
