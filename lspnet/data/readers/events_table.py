"""A table of events: their times, their labels, and perhaps the file or subject of each."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from lspnet.errors import UsageError, listing

from ..config import DataConfig
from ..meaning.classes import is_missing
from ..meaning.events import role_by_name
from ..meaning.times import DAY, best_reading, check_fit, from_origin, since_start, time_of_day
from ..names import column_key
from ..recording import Event, Recording
from . import bids
from .cells import read_cells
from .clinical import BACKGROUND, seizure_class
from .study import ID_TITLES, Join, Study
from .text import read_table_text

_ONSETS = ("onset", "recording_onset", "time", "start", "seconds", "start_time", "timestamp")
LABEL_TITLES = (
    *("trial_type", "label", "class", "condition", "description", "event", "type", "marker"),
    *("event_type", "eventtype", "stage", "sleep_stage", "annotation"),
)
_CODES = ("value", "code")
_ENDS = ("end", "end_time", "stop", "stop_time", "offset")


class EventsTable:
    def __init__(self, path: Path, config: DataConfig, study: Study) -> None:
        self.path, self.titles, self.config, self.study = path, [], config, study
        if len(read_table_text(path, config, []).strip().splitlines()) > 1:
            self.cells = read_cells(path, config)
            self.titles = [column_key(title) for title in self.cells.header or ["no header"]]
        self.texts = {
            title: self.cells.texts(i) for i, title in reversed([*enumerate(self.titles)])
        }
        self.lines = self.cells.line_numbers.tolist() if self.titles else []
        ids = {kind: texts for kind, names in ID_TITLES.items() if (texts := self._texts(*names))}
        self.join = Join(path, ids if {"file", "subject"} & set(ids) else {}, self.lines, study)
        self.read: dict[str | None, _Columns] = {}

    def has(self, title: str | None) -> bool:
        return column_key(title or "?") in self.titles

    def _texts(self, *names: str) -> list[str] | None:
        return next((self.texts[name] for name in names if name in self.texts), None)

    def _times(self, *names: str) -> tuple[np.ndarray | None, str]:
        """Return a column in seconds, and whether it holds numbers, dates or times of day."""
        titles = (name + unit for name in names for unit in ("", "_(ms)", "_[ms]", "_ms"))
        if not (title := next(filter(self.texts.__contains__, titles), None)):
            return None, ""
        index = self.titles.index(title)
        cells = pd.Series(self.texts[title]).str.replace(",", ".")
        if cells.str.match(r"\d{4}-\d\d-\d\d[ T]\d").all():
            dates = pd.to_datetime(cells, format="ISO8601", utc=True)
            return (dates - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy(), "date"
        # Of another date only the time counts, so day and month cannot be mistaken.
        if (times := cells.str.extract(r"(?:^| )(\d\d?:\d\d:\d\d(?:\.\d+)?)$")[0]).notna().all():
            return pd.to_timedelta(times).dt.total_seconds().to_numpy(), "clock"
        return self.cells.numbers(index) / (1 if title in names else 1000), "number"

    def _rows_of(
        self, recording: Recording, file: Path, is_given: bool
    ) -> tuple[Join, Sequence[int]]:
        """A table beside a recording is its own, and its ids may describe the stimuli."""
        subject, session = (
            i if isinstance(i, str) else None for i in (recording.subjects, recording.sessions)
        )
        without_ids = Join(self.path, {}, self.lines, self.study)
        everything = without_ids, range(len(self.lines))
        if not is_given and bids.is_recording(file):
            return everything
        rows, ids = self.join.rows_of(file, subject, session), self.join.ids
        if rows or not ids:
            return self.join, rows
        if not is_given:
            return everything
        if "file" not in ids and not subject:
            if len(set(ids["subject"])) == 1 and len(self.study.subjects) <= 1:
                return self.join, everything[1]
            if not any(self.join.rows_of(*other) for other in self.study.subjects.items()):
                raise UsageError(
                    f"{self.path} lists subjects, and {file.name} has no subject id. "
                    "Set data.subject_pattern, or add a column named file."
                )
        if self.config.background:
            recording.notes.append(f"it has no row in {self.path.name}, so it is all background")
        else:
            recording.why_unlabelled = f"has no row in {self.path.name}"
        return self.join, []

    def _labels(self, chosen: str | None, notes: list[str]) -> list[str] | None:
        if chosen:
            return self._texts(column_key(chosen))
        labels, codes = self._texts(*LABEL_TITLES), self._texts(*_CODES)
        if not labels or not codes:
            return labels or codes

        pairs = zip(labels, codes, strict=True)
        kinds = {p for p in pairs if all(role_by_name(name or "n/a") == "class" for name in p)}
        if len({label for label, _ in kinds}) == 1 < len(kinds):
            notes.append("its events have one type, so their values label them; see data.marker")
            pairs = zip(labels, codes, strict=True)
            return [code if (label, code) in kinds else label for label, code in pairs]
        return labels if any(labels) else codes

    def _columns(self, chosen: str | None) -> "_Columns":
        notes = [f"its table of events is {note}" for note in self.cells.notes]
        (onsets, kind), labels = self._times(*_ONSETS), self._labels(chosen, notes)
        if labels is None and self.config.target:
            labels = ["event"] * len(self.lines)
        if onsets is None:
            onsets, kind = self._times("sample")[0], "sample"
        if onsets is None or labels is None:
            raise UsageError(
                f"{self.path} has the columns {listing(self.titles)}. An events table needs onset "
                "(seconds) or sample, and trial_type, label, value or the column in data.marker. "
                "If those are not its titles, correct the cell of that row that is no number."
            )
        durations, ends = self._times("duration")[0], self._times(*_ENDS)[0]
        if durations is None:
            durations = 0 * onsets if ends is None or kind == "sample" else ends - onsets
            durations = durations % DAY if kind == "clock" else durations
        codes = (not chosen and self._texts(*_CODES)) or labels
        if self.has(self.config.target) and not self.config.events:
            labels = ["event" if is_missing(label) else label for label in labels]
        if self._is_of_seizures():
            labels = list(map(seizure_class, labels))
        return _Columns(onsets, kind, durations, labels, codes, notes)

    def _is_of_seizures(self) -> bool:
        """Tell SzCORE's and Temple University's tables by their titles."""
        titles = ({"eventtype", "recordingduration"}, {"channel", "stop_time", "confidence"})
        return any(own <= set(self.titles) for own in titles)

    def _seconds(
        self, onsets: np.ndarray, kind: str, recording: Recording, file: Path
    ) -> np.ndarray:
        if kind == "sample":
            onsets = onsets / (recording.sfreq or 1)
        if kind == "date":
            return since_start(onsets, recording, str(self.path))
        if kind == "clock":
            if recording.seconds > DAY:
                raise UsageError(
                    f"{self.path} gives times of day, and {recording.name} lasts over a day. Give "
                    "seconds, or dates as in 2020-01-31 10:00:00."
                )
            readings = {"count from its first sample": onsets}
            if recording.start:
                readings = {
                    "be times of day": (onsets - time_of_day(recording.start)) % DAY
                } | readings
            return best_reading(readings, recording)
        if bids.is_recording(file):  # BIDS counts from the first sample
            return onsets
        return from_origin(onsets, recording, prefers_first_samp=kind == "sample")

    def events(
        self, recording: Recording, file: Path, chosen: str | None, is_given: bool
    ) -> list[Event]:
        """Those of one recording, labelled by the column ``chosen`` or else the usual ones."""
        if not self.titles:
            return []
        if chosen not in self.read:
            self.read[chosen] = self._columns(chosen)
        table, (join, rows) = self.read[chosen], self._rows_of(recording, file, is_given)
        recording.notes += table.notes
        recording.background = BACKGROUND if self._is_of_seizures() else None
        onsets = (
            self._seconds(table.onsets[list(rows)], table.kind, recording, file)
            if rows
            else np.zeros(0)
        )
        durations = np.nan_to_num(table.durations[list(rows)], posinf=0).clip(0)
        clock, origin = recording.clock if table.kind != "sample" else None, None
        if clock and rows and np.nanmedian(onsets) >= clock.times[0] > recording.seconds:
            origin = 0  # they are on the recorder's own clock
        else:
            check_fit(onsets, durations if self.config.window else None, recording, str(self.path))
        # A break or a bad stretch holds whichever column labels the trials.
        described = [self.texts[name] for name in (*LABEL_TITLES, *_CODES) if name in self.texts]
        events = []
        for row, onset, length in zip(rows, onsets.tolist(), durations.tolist(), strict=True):
            marks = [
                t[row]
                for t in described
                if re.match(r"(?i)bad[_ ]", t[row]) or role_by_name(t[row]) == "break"
            ]
            label = marks[0] if marks else table.labels[row] or "n/a"
            cells = {title: texts[row] for title, texts in self.texts.items()}
            events.append(Event(label, table.codes[row] or None, onset, length, columns=cells))
            join.take(row, file, "has no label" if is_missing(label) else None)
        if not is_given:
            join.close()
        events = recording.placed(events, origin) if clock else events
        return sorted(events, key=lambda event: np.nan_to_num(event.onset, nan=np.inf))


class _Columns(NamedTuple):
    onsets: np.ndarray
    kind: str  # of the onsets: number, sample, date or clock
    durations: np.ndarray
    labels: list[str]
    codes: list[str]
    notes: list[str]
