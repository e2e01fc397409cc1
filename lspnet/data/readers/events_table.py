"""Tables beside a recording: its events, and in BIDS the types of its channels."""

import csv
import math
import re
from pathlib import Path

from lspnet.errors import UsageError, listing

from ..config import DataConfig
from ..names import channel_key
from ..recording import Event, Recording
from .cells import read_cells
from .text import read_text

_BRAIN_TYPES = ("eeg", "seeg", "ecog", "dbs")
_ONSETS = ("onset", "time", "start", "seconds")
_LABELS = ("trial_type", "label", "class", "condition", "description", "event", "type", "marker")


def _sidecar(path: Path, kind: str) -> Path | None:
    stem = re.sub(r"_(eeg|ieeg|raw)$", "", path.stem)
    names = (f"{stem}{mark}{kind}{suffix}" for mark in "_.-" for suffix in (".tsv", ".csv", ".txt"))
    return next((file for name in names if (file := path.with_name(name)).is_file()), None)


def with_sidecars(recording: Recording, path: Path, config: DataConfig) -> Recording:
    if recording.is_epoched:
        return recording
    table = (
        Path(config.events_file).expanduser() if config.events_file else _sidecar(path, "events")
    )
    if table and not table.is_file():
        raise UsageError(f"{table} does not exist. Check data.events_file.")
    if table:
        bad = [event for event in recording.events if event.marks_bad_data]
        sfreq = recording.sfreq or config.sfreq or 1
        recording.events = bad + _read_events(table, sfreq, config, recording.notes)
    if channels := _sidecar(path, "channels"):
        usable = _usable_channels(channels, config)
        is_eeg = [channel_key(name) in usable for name in recording.names]
        if any(is_eeg):
            recording.is_eeg = is_eeg
        else:
            recording.notes.append("its table of channels gives none the type EEG, and is not used")
    return recording


def _usable_channels(path: Path, config: DataConfig) -> set[str]:
    lines = read_text(path, config.encoding).casefold().splitlines()
    for start, line in enumerate(lines):
        for separator in "\t;,":
            if {"name", "type"} <= {cell.strip(' "') for cell in line.split(separator)}:
                rows = (
                    [c.strip() for c in r] for r in csv.reader(lines[start:], delimiter=separator)
                )
                titles = next(rows)
                return {
                    channel_key(row.get("name", ""))
                    for row in (dict(zip(titles, cells, strict=False)) for cells in rows)
                    if row.get("type") in _BRAIN_TYPES and row.get("status") != "bad"
                }
    return set()


def _read_events(path: Path, sfreq: float, config: DataConfig, notes: list[str]) -> list[Event]:
    if len(read_text(path, config.encoding).strip().splitlines()) < 2:
        return []
    cells = read_cells(path, config)
    notes += [f"its table of events is {note}" for note in cells.notes]
    titles = [
        re.sub(r"\s*[\[(]s(ec)?[\])]$", "", title.casefold()).replace(" ", "_")
        for title in cells.header or []
    ]

    def column(*names: str) -> int | None:
        return next((titles.index(name) for name in names if name in titles), None)

    onset, sample, duration = column(*_ONSETS), column("sample"), column("duration")
    code = column("value", "code")
    label = column(*_LABELS, "value", "code")
    timing = sample if onset is None else onset
    if timing is None or label is None:
        raise UsageError(
            f"{path} has the columns {listing(titles)}. An events table needs onset (seconds) "
            "or sample, and trial_type, label or value."
        )
    onsets = cells.numbers(timing) / (sfreq if onset is None else 1)
    durations = 0 * onsets if duration is None else cells.numbers(duration)
    labels = cells.texts(label)
    codes = labels if code is None else cells.texts(code)
    events = []
    for row, (start, length) in enumerate(zip(onsets, durations, strict=True)):
        if not math.isfinite(start):
            raise UsageError(f"{path}, line {cells.line_numbers[row]}: the event has no onset.")
        name = labels[row] or codes[row] or "n/a"
        events.append(
            Event(name, codes[row] or None, start, length if 0 < length < math.inf else 0.0)
        )
    return sorted(events, key=lambda event: event.onset)
