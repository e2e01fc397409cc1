"""Gives a recording the events and labels that other files hold for it."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import repeat
from pathlib import Path

from lspnet.errors import UsageError, listing

from ..config import DataConfig, as_list
from ..meaning.classes import is_missing, one_spelling
from ..meaning.events import class_events, relabel, role_by_name
from ..meaning.intervals import give_meaning
from ..names import column_key, event_matches
from ..recording import Event, Recording
from . import companions
from .annotations import is_annotations, read_annotations
from .clinical import BACKGROUND, SEIZURE_LISTS, SeizureList, stages_by_line
from .events_table import LABEL_TITLES, EventsTable
from .labels import LabelsTable, labels_file
from .study import Study


class Labeller:
    """Holds the tables that serve several recordings, so that each is read once."""

    def __init__(self, config: DataConfig, study: Study) -> None:
        self.config, self.study = config, study
        self.events_file = Path(config.events_file).expanduser() if config.events_file else None
        if self.events_file and not self.events_file.is_file():
            raise UsageError(f"{self.events_file} does not exist. Check data.events_file.")
        self.events: dict[Path, EventsTable] = {}
        self.labels: dict[Path, LabelsTable] = {}
        self.unasked: dict[Path, LabelsTable | None] = {}
        self.seizures: dict[Path, SeizureList] = {}
        self.columns: dict[tuple[Path, str | None], list[str]] = {}
        self.served: dict[Path, set[Path]] = {}

    def events_source(self, path: Path) -> tuple[Path | None, EventsTable | None]:
        source = (
            self.events_file
            or companions.sidecar(path, "events", self.study)
            or companions.annotations(path, self.study)
        )
        if source is None or is_annotations(source):
            return source, None
        table = self.events.get(source) or EventsTable(source, self.config, self.study)
        if source == self.events_file:
            self.events[source] = table
        return source, table

    def labels_source(self, path: Path, given: str | None) -> tuple[LabelsTable, str | None] | None:
        """Return the table that ``given`` means for this file, and the title of its labels."""
        beside = self.people(path) if given else None
        people = (beside.path if beside else companions.participants(path)) if given else None
        if people and (table := self._table(people, given)).has(given):
            return table, given
        if file := labels_file(given, path, self.study):
            table = self._table(file, self.config.marker or self.config.target)
            if table.has(self.config.target) and not self.config.marker:
                return table, self.config.target
            return table, self.config.marker if table.has(self.config.marker) else None
        return None

    def _table(self, path: Path, column: str | None) -> LabelsTable:
        if path not in self.labels:
            self.labels[path] = LabelsTable(path, self.config, column, self.study)
        return self.labels[path]

    def values(self, table: LabelsTable, column: str | None) -> list[str]:
        if (table.path, column) not in self.columns:
            self.columns[table.path, column] = table.labels(column)
        return self.columns[table.path, column]

    def add_events(
        self,
        recording: Recording,
        path: Path,
        source: Path | None,
        table: EventsTable | None,
        column: str | None,
    ) -> None:
        if table:
            found = table.events(recording, path, column, is_given=source == self.events_file)
            recording.options_used |= {"encoding", "decimal"}
            recording.options_used -= {"marker"}
            recording.options_used |= {
                o for o in ("marker", "labels") if column and getattr(self.config, o) == column
            }
        elif source:
            found = read_annotations(source, recording, self.config)
        elif (seizures := self._seizures(recording, path)) is not None:
            found = seizures
        else:
            return
        if source and source == self.events_file:
            recording.options_used.add("events_file")
            self.served.setdefault(source, set()).add(path)
        recording.events = _faults(recording) + found
        recording.has_event_table = source in (None, self.events_file) or bool(recording.background)

    def _seizures(self, recording: Recording, path: Path) -> list[Event] | None:
        """Return None if no list of seizures lies beside the file."""
        files = self.study.beside(path.parent, SEIZURE_LISTS).get("", [])
        for file in files:
            if file not in self.seizures:
                self.seizures[file] = SeizureList(file, self.config, self.study)
            if (events := self.seizures[file].events(recording, path)) is not None:
                recording.background = BACKGROUND
                return events
        if not any(self.seizures[file].entries for file in files):
            return None
        recording.why_unlabelled = "the summary of seizures does not list it"
        return []

    def add_confounds(self, recording: Recording, path: Path, table: LabelsTable | None) -> None:
        """Take them from the table of labels, or from BIDS's table of participants."""
        for name in [
            *(as_list(self.config.confounds) or []),
            *(as_list(self.config.columns) or []),
        ]:
            tables = (own for own in (table, self.people(path)) if own and own.has(name))
            found = next(((own, name) for own in tables), None) or self.labels_source(path, name)
            if found and found[0].says_whose:
                values = self.values(found[0], name)
                own = [values[r[0]] if r else "" for r in self._rows(recording, path, found[0])]
                own = ["" if is_missing(value, of_a_person=True) else value for value in own]
                recording.columns[column_key(name)] = own if len(own) > 1 else own[0]

    def people(self, path: Path) -> LabelsTable | None:
        """Return the table of participants, which also a folder that is not BIDS may have."""
        file = companions.participants(path) or self.study.root / "participants.tsv"
        if file not in self.unasked:
            self.unasked[file] = None
            with suppress(UsageError, OSError):  # nobody named it, so it may hold anything
                self.unasked[file] = self._table(file, None)
        return self.unasked[file]

    def add_target(self, recording: Recording, path: Path, table: LabelsTable | None) -> bool:
        """Take the number of each person or file from a table. Return whether it gave them."""
        name, people = self.config.target, self.people(path)
        tables = [own for own in (table, people) if own and own.says_whose]
        recording.personal_numbers = [title for own in tables for title in own.numeric_titles]
        found = next((own for own in tables if own.has(name)), None)
        if not name or not found or (found is people and column_key(name) in recording.columns):
            return False
        values, owners = self.values(found, name), self._rows(recording, path, found)
        if any(len({values[row] for row in rows}) > 1 for rows in owners):
            if found is not table:
                self._only_label(max(owners, key=len), values, found)
            return False  # it has a row for each trial
        for row in {row for rows in owners for row in rows}:
            found.join.take(row, path, None if self._label(values[row]) else f"has no {name}")
        own = [values[rows[0]] if rows else "" for rows in owners]
        recording.columns[column_key(name)] = own if len(own) > 1 else own[0]
        if owners[0] and not recording.subjects and "subject" in found.join.ids:
            recording.subjects = found.join.ids["subject"][owners[0][0]]
        recording.options_used |= {"labels", "encoding"} if found is table else set()
        return found is table

    def _rows(self, recording: Recording, path: Path, table: LabelsTable) -> list[list[int]]:
        """Return the rows of the file, or those of each trial if its trials have their own ids."""
        ids = [recording.subjects, recording.sessions]
        n_owners = max(len(own) if isinstance(own, list) else 1 for own in ids)
        columns = (own if isinstance(own, list) else [own] * n_owners for own in ids)
        owners = list(zip(*columns, strict=True))
        rows = {owner: table.join.rows_of(path, *owner) for owner in dict.fromkeys(owners)}
        return [rows[owner] for owner in owners]

    def add_labels(
        self, recording: Recording, path: Path, table: LabelsTable, column: str | None
    ) -> None:
        if (
            table.has_onsets
            and not recording.is_epoched
            and self._add_timed(recording, path, table, column)
        ):
            return
        values, name = self.values(table, column), table.path.name
        recording.options_used |= {"labels", "encoding"} | ({"marker"} if column else set())
        recording.notes += table.notes
        if not table.says_whose:
            self.served.setdefault(table.path, set()).add(path)
            for row, value in enumerate(values):
                table.join.take(row, path, "has no label" if is_missing(value) else None)
            if not recording.has_given_labels:
                self._label_each(recording, values, str(table.path))
            return
        owners = self._rows(recording, path, table)
        for rows in {rows[0]: rows for rows in owners if rows}.values():
            for row in rows:
                table.join.take(row, path, None if self._label(values[row]) else "has no label")
        if len(owners) > 1:
            relabel(recording, self._of_each_trial(owners, values, table), str(table.path))
            return
        rows = owners[0]
        labels = [self._label(values[row]) for row in rows]
        n_trials = len(recording.samples) if recording.is_epoched else len(class_events(recording))
        if len(rows) == n_trials > 1 or (len(rows) > 2 and len(set(labels)) > 1):
            self._label_each(recording, labels, str(table.path))
        else:
            self._label_whole(recording, self._only_label(rows, values, table), name)
        if rows and not recording.subjects and "subject" in table.join.ids:
            recording.subjects = table.join.ids["subject"][rows[0]]

    def _add_timed(
        self, recording: Recording, path: Path, table: LabelsTable, column: str | None
    ) -> bool:
        """Read a table of labels by its onsets. A column `time` may be that of a reaction."""
        is_vague = not {"onset", "start", "start_time", "duration"} & set(table.titles)
        if is_vague and class_events(recording):
            return False
        if table.path not in self.events:
            self.events[table.path] = EventsTable(table.path, self.config, self.study)
        found = self.events[table.path].events(recording, path, column, is_given=table.says_whose)
        recording.events = _faults(recording) + found
        give_meaning(recording, self.config)
        recording.options_used |= {"labels", "encoding", "decimal", *["marker"] * bool(column)}
        self.served.setdefault(table.path, set()).add(path)
        self.labels.pop(table.path, None)  # its rows are accounted for as events
        return True

    def _of_each_trial(
        self, owners: list[list[int]], values: list[str], table: LabelsTable
    ) -> list[str]:
        """A person has a row for each of their trials, or one label for all."""
        counts, labels = Counter(rows[0] for rows in owners if rows), dict[int, Iterator[str]]()
        for first, rows in {rows[0]: rows for rows in owners if rows}.items():
            if len(rows) == counts[first]:
                labels[first] = iter([self._label(values[row]) for row in rows])
            else:
                labels[first] = repeat(self._only_label(rows, values, table) or "")
        return [next(labels[rows[0]]) if rows else "" for rows in owners]

    def _label(self, value: str) -> str:
        """Return an empty label for a missing value, unless data.events names it."""
        named = (code for codes in self.config.classes_by_name.values() for code in codes)
        is_asked_for = any(event_matches(Event(value), code) for code in named)
        return "" if is_missing(value, of_a_person=True) and not is_asked_for else value

    def _only_label(self, rows: list[int], values: list[str], table: LabelsTable) -> str | None:
        """Return None if there is no row, and an empty label if no row has one."""
        given = filter(None, (self._label(values[row]) for row in rows))
        labels = set(one_spelling(given)[0].values())
        if len(labels) > 1:
            raise UsageError(
                f"{table.path}, lines {listing((table.join.lines[row] for row in rows), 5)}: one "
                f"id has the labels {listing(sorted(labels))}. Keep one row for each person or "
                "file, or one for each trial."
            )
        return labels.pop() if labels else "" if rows else None

    def _label_whole(self, recording: Recording, label: str | None, table: str) -> None:
        recording.events = [] if recording.is_epoched else _faults(recording)
        recording.folder, recording.has_event_table = label or None, not label
        if not label:
            recording.why_unlabelled = f"has no {'row' if label is None else 'label'} in {table}"

    def _label_each(self, recording: Recording, labels: list[str], where: str) -> None:
        try:
            relabel(recording, labels, where)
        except UsageError:
            window = self.config.window
            if recording.is_epoched or not (stages := stages_by_line(labels, recording, window)):
                raise
            recording.events = _faults(recording) + stages

    def add_labels_beside(self, recording: Recording, path: Path) -> None:
        """Find the labels of a file that has none: SEED's, or a hypnogram with a stage a line."""
        if recording.awaits_labels:
            found = self.study.beside(path.parent, r"()label.*\..*").get("")
            if not found:
                raise UsageError(
                    f"{path} has a variable for each trial. Give their classes in data.labels."
                )
            self.add_labels(recording, path, self._table(found[0], None), None)
            self.served.pop(found[0])
            return
        has_events = recording.is_epoched or self.events_file or class_events(recording)
        if has_events or self.config.label_from == "folder":
            return
        files = (companions.sidecar(path, kind, self.study) for kind in companions.STAGES)
        if file := next(filter(None, files), None):
            self.add_labels(recording, path, self._table(file, None), None)

    def add_timed_beside(self, recording: Recording, path: Path, files: list[Path]) -> Path | None:
        """Read the one of these tables that has onsets and labels, and return it."""
        timed = []
        for file in files:
            with suppress(UsageError):  # nobody named it, so it may hold anything
                table = LabelsTable(file, self.config, None, self.study)
                timed += [table] * (table.has_onsets and any(map(table.has, LABEL_TITLES)))
        if len(timed) != 1 or not self._add_timed(recording, path, timed[0], None):
            return None
        recording.notes.append("its events were read from the table beside it")
        return timed[0].path

    def close(self) -> list[str]:
        """Once every file is read, enter the rows that are left over. Return warnings."""
        kinds = (self.events, self.labels, self.seizures)
        joins = {path: tables[path].join for tables in kinds for path in tables}
        for path, join in joins.items():
            if join.owners or path in (self.events_file, Path(self.config.labels or "")):
                join.close()
        return [
            f"{path.name} was applied to each of {len(files)} recordings. If they differ, give it "
            "a column named file, or give data.labels a folder with a file for each."
            for path, files in self.served.items()
            if len(files) > 1 and (path not in joins or joins[path].is_shared)
        ]


def _faults(recording: Recording) -> list[Event]:
    """Return the breaks and bad stretches, which apply to every source of labels."""
    kinds = {"bad", "rejected", "break"}
    return [e for e in recording.events if {e.role, role_by_name(e.label)} & kinds]
