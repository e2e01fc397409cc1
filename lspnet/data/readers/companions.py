"""The files beside a recording that describe it: channels, hypnograms, seizures, participants."""

import csv
import glob
import re
from pathlib import Path

from ..config import DataConfig
from ..names import channel_key
from ..recording import Event, Recording
from . import bids
from .text import read_text

PATTERN = re.compile(
    r"(?i)\.(vmrk|amrk|fdt|json|event|seizures|dap|rs3|dpa|cef|ceo|head|pnt|21e)$"
    r"|[_.-](events|channels|labels|hypnogram|sleepscoring|summary|intervalmarker)\.[a-z]+$"
    r"|^labels?\.[a-z]+$"
)
_BRAIN_TYPES = ("eeg", "seeg", "ecog", "dbs")


def sidecar(path: Path, kind: str, config: DataConfig) -> Path | None:
    stem = re.sub(r"_(eeg|ieeg|raw)$", "", path.stem)
    suffixes = (".tsv", ".csv", ".txt", ".xlsx")[: 4 if kind == "events" else 3]
    names = (f"{stem}{mark}{kind}{suffix}" for mark in "_.-" for suffix in suffixes)
    beside = next((file for name in names if (file := path.with_name(name)).is_file()), None)
    return beside or (None if config.former_rules else bids.inherited(path, kind))


def _rows(path: Path, config: DataConfig, needed: set[str]) -> list[dict[str, str]]:
    """Below the first line that has the titles ``needed``, which are keys in lower case."""
    lines = read_text(path, config.encoding).splitlines()
    for start, line in enumerate(lines):
        for separator in "\t;,":
            titles = [cell.strip(' "').casefold() for cell in line.split(separator)]
            if needed <= set(titles):
                rows = csv.reader(lines[start + 1 :], delimiter=separator)
                return [dict(zip(titles, map(str.strip, row), strict=False)) for row in rows]
    return []


def apply_channel_table(recording: Recording, path: Path, config: DataConfig) -> None:
    if not (table := sidecar(path, "channels", config)):
        return
    recording.options_used.add("encoding")
    usable = {
        channel_key(row.get("name", ""))
        for row in _rows(table, config, {"name", "type"})
        if row.get("type", "").casefold() in _BRAIN_TYPES
        and row.get("status", "").casefold() != "bad"
    }
    is_eeg = [channel_key(name) in usable for name in recording.names]
    if any(is_eeg):
        recording.is_eeg = is_eeg
    else:
        recording.notes.append("its table of channels gives none the type EEG, and is not used")


def participant_label(path: Path, column: str | None, config: DataConfig) -> str | None:
    """From BIDS's participants.tsv: None without that column, and empty without a value."""
    root = bids.dataset_root(path)
    if not column or not root or not (table := root / "participants.tsv").is_file():
        return None
    rows = _rows(table, config, {"participant_id", column.casefold()})
    labels = {row.get("participant_id"): row.get(column.casefold(), "") for row in rows}
    return labels.get(path.name.partition("_")[0], "").removeprefix("n/a") if rows else None


def hypnogram(path: Path) -> Path | None:
    """In Sleep-EDF the letter before the hyphen differs: it stands for the scorer."""
    stem = glob.escape(path.stem)
    names = [f"{stem}[_-][Hh]ypnogram.edf", f"{stem}_sleepscoring.edf"]
    if stem.endswith("-PSG"):
        names += [f"{stem[:-4]}-Hypnogram.edf", f"{stem[:-5]}?-Hypnogram.edf"]
    return next((file for name in names for file in sorted(path.parent.glob(name))), None)


def seizures(path: Path, seconds: float, config: DataConfig) -> list[Event] | None:
    """From a CHB-MIT summary, with the stretches between them. None if there is no summary."""
    summaries = sorted(path.parent.glob("*-summary.txt"))
    text = "\n".join(read_text(summary, config.encoding) for summary in summaries)
    entries = re.split(r"(?i)File Name:\s*(\S+)", text)[1:]
    by_file = dict(zip(map(str.casefold, entries[::2]), entries[1::2], strict=True))
    if (entry := by_file.get(path.name.casefold())) is None:
        return [] if by_file else None
    times = re.findall(r"(?i)Seizure\s*\d*\s*(?:Start|End)\s+Time:\s*(\d+(?:\.\d+)?)", entry)
    edges = [0.0, *map(float, times), seconds]
    return [
        Event("seizure" if index % 2 else "background", None, start, stop - start)
        for index, (start, stop) in enumerate(zip(edges, edges[1:], strict=False))
        if stop > start
    ]
