"""A table of events: their times, their labels, and perhaps the file or subject of each."""

import math
import re
from pathlib import Path, PureWindowsPath

import numpy as np

from lspnet.errors import UsageError, listing

from ..config import DataConfig
from ..meaning.events import role_by_name
from ..names import column_key, subject_matches
from ..recording import Event, Recording
from .cells import read_cells
from .text import read_table_text

_ONSETS = ("onset", "time", "start", "seconds", "start_time", "timestamp")
_LABELS = (
    *("trial_type", "label", "class", "condition", "description", "event", "type", "marker"),
    *("event_type", "stage"),
)
_CODES = ("value", "code")
_FILES = ("file", "filename", "file_name", "path", "recording")
_SUBJECTS = ("subject", "participant", "participant_id", "subject_id")


class EventsTable:
    def __init__(self, path: Path, config: DataConfig) -> None:
        self.path, self.titles, self.former_rules = path, [], config.former_rules
        if len(read_table_text(path, config, []).strip().splitlines()) > 1:
            self.cells = read_cells(path, config)
            self.titles = [column_key(title) for title in self.cells.header or ["no header"]]
        self.unclaimed = set(self._texts(*_FILES) or [])  # files that no recording has answered to

    def has(self, title: str | None) -> bool:
        return column_key(title or "?") in self.titles

    @property
    def says_whose(self) -> bool:
        return self._column(*_FILES, *_SUBJECTS) is not None

    def _column(self, *names: str) -> int | None:
        return next((self.titles.index(name) for name in names if name in self.titles), None)

    def _texts(self, *names: str) -> list[str] | None:
        return None if (index := self._column(*names)) is None else self.cells.texts(index)

    def _numbers(self, *names: str) -> np.ndarray | None:
        return None if (index := self._column(*names)) is None else self.cells.numbers(index)

    def _rows_of(self, recording: Recording, file: Path) -> list[int]:
        rows = list(range(len(self.cells.line_numbers)))
        if files := self._texts(*_FILES):
            own = {name for name in set(files) if _names_file(name, file)}
            self.unclaimed -= own
            return [row for row in rows if files[row] in own]
        subjects, subject = self._texts(*_SUBJECTS), recording.subjects
        if not subjects or len(set(subjects)) == 1:
            return rows
        if not isinstance(subject, str):
            raise UsageError(
                f"{self.path} lists several subjects, and {file.name} has no subject id. "
                "Set data.subject_pattern, or add a column named file."
            )
        return [row for row in rows if subject_matches(subject, subjects[row])]

    def _labels(self, chosen: str | None, notes: list[str]) -> list[str] | None:
        if chosen:
            return self._texts(column_key(chosen))
        labels, codes = self._texts(*_LABELS), self._texts(*_CODES)
        if not labels or not codes:
            return labels or codes

        pairs = zip(labels, codes, strict=True)
        kinds = {p for p in pairs if all(role_by_name(name or "n/a") == "class" for name in p)}
        if len({label for label, _ in kinds}) == 1 < len(kinds) and not self.former_rules:
            notes.append("its events have one type, so their values label them; see data.marker")
            pairs = zip(labels, codes, strict=True)
            return [code if (label, code) in kinds else label for label, code in pairs]
        return [label or code for label, code in zip(labels, codes, strict=True)]

    def events(
        self, recording: Recording, file: Path, chosen: str | None, sfreq: float
    ) -> list[Event]:
        """Those of one recording, labelled by the column ``chosen`` or else the usual ones."""
        if not self.titles:
            return []
        recording.notes += [f"its table of events is {note}" for note in self.cells.notes]
        seconds, samples = self._numbers(*_ONSETS), self._numbers("sample")
        labels = self._labels(chosen, recording.notes)
        onsets = samples / sfreq if seconds is None and samples is not None else seconds
        if onsets is None or labels is None:
            raise UsageError(
                f"{self.path} has the columns {listing(self.titles)}. An events table needs onset "
                "(seconds) or sample, and trial_type, label, value or the column in data.marker."
            )
        durations, ends = (
            self._numbers("duration"),
            self._numbers("end", "end_time", "stop", "offset"),
        )
        if durations is None:
            durations = 0 * onsets if ends is None or seconds is None else ends - onsets
        codes = (not chosen and self._texts(*_CODES)) or labels
        # A break or a bad stretch holds whichever column labels the trials.
        described = [texts for name in (*_LABELS, *_CODES) if (texts := self._texts(name))]
        columns = {title: self.cells.texts(index) for index, title in enumerate(self.titles)}
        events = []
        for row in self._rows_of(recording, file):
            marks = [
                t[row]
                for t in described
                if re.match(r"(?i)bad[_ ]", t[row]) or role_by_name(t[row]) == "break"
            ]
            length = durations[row] if 0 < durations[row] < math.inf else 0.0
            label = marks[0] if marks and not self.former_rules else labels[row] or "n/a"
            cells = {title: texts[row] for title, texts in columns.items()}
            events.append(Event(label, codes[row] or None, onsets[row], length, columns=cells))
        if seconds is not None and recording.clock:
            first = recording.clock.times[0]
            on_its_clock = (
                first > recording.samples.shape[-1] / sfreq and np.nanmedian(onsets) >= first
            )
            events = recording.placed(events, 0 if on_its_clock else None)
        return sorted(events, key=lambda event: np.nan_to_num(event.onset, nan=np.inf))


def _names_file(name: str, file: Path) -> bool:
    """With or without its suffix and folders, which may be those of another computer."""
    parts, own = PureWindowsPath(name.casefold()).parts, PureWindowsPath(str(file).casefold())
    is_named = bool(parts) and parts[-1] in (own.name, own.stem)
    return is_named and parts[-2:-1] in ((), (own.parent.name,))
