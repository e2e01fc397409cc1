"""Tables beside a recording: its events, and in BIDS the types of its channels."""

import csv
import re
from pathlib import Path

from lspnet.errors import UsageError, listing

from ..config import DataConfig
from ..recording import Event, Recording
from .cells import read_cells
from .text import read_text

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
        recording.events = bad + _read_events(table, recording.sfreq or config.sfreq or 1, config)
    if channels := _sidecar(path, "channels"):
        rows = csv.DictReader(read_text(channels, config.encoding).splitlines(), delimiter="\t")
        types = {row.get("name"): (row.get("type") or "").upper() for row in rows}
        is_eeg = [types.get(name) in ("EEG", "SEEG", "ECOG", "DBS") for name in recording.names]
        recording.is_eeg = is_eeg if any(is_eeg) else recording.is_eeg
    return recording


def _read_events(path: Path, sfreq: float, config: DataConfig) -> list[Event]:
    if len(read_text(path, config.encoding).strip().splitlines()) < 2:
        return []
    cells = read_cells(path, config)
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
        if start != start:
            raise UsageError(f"{path}, line {cells.line_numbers[row]}: the event has no onset.")
        name = labels[row] or codes[row] or "n/a"
        events.append(Event(name, codes[row] or None, start, length if length > 0 else 0.0))
    return sorted(events, key=lambda event: event.onset)
