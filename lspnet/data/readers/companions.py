"""Finds the files beside a recording that describe it: events, channels, hypnograms, people."""

import re
from pathlib import Path

from ..config import DataConfig
from ..meaning.units import unit_named
from ..names import channel_key
from ..recording import Recording
from . import bids
from .labels import below_titles, read_rows
from .study import Study

PATTERN = re.compile(
    r"(?i)\.(vmrk|amrk|fdt|json|event|seizures|dap|rs3|dpa|cef|ceo|head|pnt|21e|csv_bi)$"
    r"|[_.-](events|channels|labels|hypnogram|sleepscoring|summary|intervalmarker|nsrr|profusion|annot)"
    r"\.[a-z]+$|^labels?\.[a-z]+$|^seizures-list-.*\.txt$"
)
SCORES = re.compile(r"(?i)[_.-](hypnogram|sleepscoring|nsrr|profusion)\.(?!json)[a-z]+$")
STAGES = ("hypnogram", "sleepscoring")
_BRAIN_TYPES = ("eeg", "seeg", "ecog", "dbs")


def _stem(path: Path) -> str:
    return re.sub(r"_(eeg|ieeg|raw)$", "", path.stem)


def sidecar(path: Path, kind: str, study: Study) -> Path | None:
    suffixes = (".tsv", ".csv", ".txt", ".xlsx")[: 3 if kind == "channels" else 4]
    names = (f"{_stem(path)}{mark}{kind}{suffix}" for mark in "_.-" for suffix in suffixes)
    beside = next((file for name in names if (file := path.with_name(name)).is_file()), None)
    found = beside or bids.inherited(path, kind, study)
    if found or kind == "channels":
        return found
    return study.elsewhere(path, _stem(path), rf"(.+)[_.-]{kind}\.(tsv|csv|txt|xlsx)")


def is_temple_table(path: Path) -> bool:
    if path.suffix.lower() != ".csv" or not path.with_suffix(".edf").is_file():
        return False
    with path.open("rb") as file:
        return b"csv_v" in file.readline(100)


def annotations(path: Path, study: Study) -> Path | None:
    """In Sleep-EDF the letter before the hyphen differs: it stands for the scorer."""
    kinds = r"(.+)[_-](hypnogram\.edf|sleepscoring\.edf|nsrr\.xml|annot\.fif)"
    named, stem = study.beside(path.parent, kinds), path.stem.casefold()
    found = named.get(stem) or named.get(_stem(path).casefold()) or []
    if stem.endswith("-psg") and not found:
        by_night = study.beside(path.parent, r"(.*).-hypnogram\.edf")
        found = named.get(stem[:-4]) or by_night.get(stem[:-5]) or []
    if not found and (far := study.elsewhere(path, stem, kinds)):
        return far
    if not found:
        if (temple := path.with_suffix(".csv_bi")).is_file():
            return temple
        if (temple := path.with_suffix(".csv")) != path and temple.is_file():
            return temple if is_temple_table(temple) else None
    return found[0] if found else None


def participants(path: Path) -> Path | None:
    root = bids.dataset_root(path)
    return table if root and (table := root / "participants.tsv").is_file() else None


def apply_channel_table(recording: Recording, path: Path, config: DataConfig, study: Study) -> None:
    if not (table := sidecar(path, "channels", study)):
        return
    recording.options_used.add("encoding")
    titles, rows = below_titles(read_rows(table, config, []), {"name"})
    listed = [dict(zip(titles, row, strict=True)) for _, row in rows]
    by_name = {channel_key(row.get("name", "")): row for row in listed}
    own = [by_name.get(channel_key(name), {}) for name in recording.names]
    is_bad = [row.get("status", "").casefold() == "bad" for row in own]
    recording.bads += [name for name, bad in zip(recording.names, is_bad, strict=True) if bad]
    if recording.units and recording.sample_units:  # the file's own word comes first
        for index, row in enumerate(own):
            unit = unit_named(row.get("units", ""))
            if unit and not recording.sample_units[index]:
                recording.units[index] = recording.sample_units[index] = unit
    is_eeg = [
        row.get("type", "").casefold() in _BRAIN_TYPES and not bad
        for row, bad in zip(own, is_bad, strict=True)
    ]
    if any(is_eeg):
        recording.is_eeg, recording.typed = is_eeg, [*is_eeg]
        stated = [row.get("type", "").casefold() for row in own]
        pairs = zip(stated, recording.kinds, strict=True)
        recording.types = [new if new in _BRAIN_TYPES else old for new, old in pairs]
    else:
        recording.notes.append("its table of channels gives none the type EEG, and is not used")
