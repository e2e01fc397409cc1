"""Runs a model on a Lab Streaming Layer stream."""

import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lspnet.data.names import event_matches
from lspnet.data.recording import Event
from lspnet.errors import UsageError, warn
from lspnet.live import lsl
from lspnet.live.backlog import Backlog
from lspnet.live.rows import GrowingTable
from lspnet.options import Positive
from lspnet.pipeline import Pipeline

_POLL_SECONDS, _MARKER_SEARCH_SECONDS = 0.02, 3.0


@dataclass(frozen=True)
class LiveConfig:
    """conf/live.yaml explains each."""

    stream: str
    markers: str | None = None
    events: list[str] | None = None
    step: Positive | None = None
    unit: str | None = None
    output: str | None = None
    publish: str | None = None
    duration: Positive | None = None
    wait: Positive = 10.0
    gap: Positive = 0.2
    max_lag: Positive = 2.0

    def __post_init__(self) -> None:
        if self.events and not self.markers:
            raise UsageError("events picks among markers. Name their stream with markers=NAME.")
        if self.publish and self.publish in (self.stream, self.markers):
            raise UsageError(f"publish={self.publish} is the name of an input. Choose another.")


def run_live(
    model: Pipeline, config: LiveConfig, say: Callable[[str], None]
) -> Iterator[pd.DataFrame]:
    """Give the rows as they come, once they are written and published."""
    options: Any = {"step": config.step, "at_markers": bool(config.markers)}
    # Before any search, so that a model that cannot stream is refused at once.
    columns = [*model.stream(model.sfreq, model.ch_names, **options).push([]), "timestamp", "lag"]
    table = GrowingTable(Path(config.output).expanduser(), columns) if config.output else None
    published = columns[columns.index("predicted") : -2]
    outlet = lsl.outlet(config.publish, "Decisions", published) if config.publish else None
    model.transform(np.ones((1, len(model.ch_names), model.spec.n_times), np.float32))  # warms up
    cues = lsl.Inlet(config.markers, config.wait, "markers") if config.markers else None
    eeg = lsl.Inlet(config.stream, config.wait)
    sfreq, names, units = layout = eeg.layout
    if not sfreq or eeg.info.dtype == "string":
        raise UsageError(f"{config.stream} has no regular samples. Name the stream of the EEG.")
    stream = model.stream(sfreq, names, unit=config.unit or units, **options)
    backlog = Backlog(stream, sfreq, config.gap, config.max_lag, stream.seconds_needed)
    say(f"Reading {config.stream}: {len(names)} channels at {sfreq:g} Hz. Ctrl-C stops.")
    for rows in _decisions(eeg, cues, backlog, config, layout):
        rows["lag"] = lsl.now() - rows.timestamp
        if outlet:
            for row in rows.to_dict("records"):
                outlet.push_sample(_numbers(row, published, model.class_names), row["timestamp"])
        if table:
            table.append(rows.to_numpy(object).tolist())
        yield rows


def _numbers(row: Mapping[str, Any], columns: list[str], class_names: list[str]) -> np.ndarray:
    """A class goes by its place among the classes."""
    places = {name: place for place, name in enumerate(class_names)}
    return np.array([places.get(row[column], row[column]) for column in columns], float)


def _decisions(
    eeg: lsl.Inlet, cues: lsl.Inlet | None, backlog: Backlog, config: LiveConfig, layout: Any
) -> Iterator[pd.DataFrame]:
    end, is_lost, searched = time.monotonic() + (config.duration or np.inf), False, 0.0
    while time.monotonic() < end:
        backlog.add(eeg.pull(0 if backlog.chunks else _POLL_SECONDS))
        for stamp, label in cues.markers() if cues else []:
            if not config.events or any(event_matches(Event(label), e) for e in config.events):
                backlog.markers.append((stamp, label))
        yield from backlog.work()
        if cues and not cues.inlet and time.monotonic() > searched + _MARKER_SEARCH_SECONDS:
            if not searched:
                warn(f"The stream {cues.name} is lost. Waiting for it.")
            searched = 0.0 if cues.look_again(_MARKER_SEARCH_SECONDS / 5) else time.monotonic()
        if not eeg.is_silent or backlog.chunks:
            is_lost = False
            continue
        if not is_lost:
            warn(f"The stream {eeg.name} is lost. Waiting for it.")
        is_lost = True
        eeg.look_again()
        if eeg.layout != layout:
            raise UsageError(f"{eeg.name} came back with other channels or another rate. Restart.")
