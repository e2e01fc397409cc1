"""One file as a recording: its reader, its companions, and then the rules of meaning."""

import zipfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from lspnet.errors import UsageError, listing
from lspnet.legacy.reading import apply_former_rules

from ..config import DataConfig, as_list
from ..meaning.channels import mark_eeg_channels
from ..meaning.events import assign_roles, relabel, role_by_name
from ..names import column_key
from ..recording import Event, Recording
from . import arrays, companions, edf, matlab, mne_formats, table, xdf
from .events_table import EventsTable
from .labels import labels_file, read_labels

READERS: dict[str, Callable[[Path, DataConfig], Recording]] = {
    **dict.fromkeys((".csv", ".tsv", ".txt", ".xlsx"), table.read),
    ".npz": arrays.read_npz,
    ".npy": arrays.read_npy,
    ".mat": matlab.read,
    ".xdf": xdf.read,
    **dict.fromkeys((*mne_formats.SUFFIXES, *mne_formats.SHARED_SUFFIXES), mne_formats.read),
}
_POINTERS = (b"version https://git-lfs", b"/annex/objects", b"../../../.git/annex")


def suffix_of(path: Path) -> str:
    return ".fif.gz" if path.name.lower().endswith(".fif.gz") else path.suffix.lower()


def apply_rules(recording: Recording, config: DataConfig) -> Recording:
    """Which channels are EEG, and which events are classes."""
    if config.former_rules:
        return apply_former_rules(recording)
    mark_eeg_channels(recording)
    if not recording.is_epoched:
        assign_roles(recording, [c for codes in config.classes_by_name.values() for c in codes])
    return recording


class Reader:
    """Reads the files of one data set, and checks what serves several of them."""

    def __init__(self, config: DataConfig) -> None:
        self.config = config
        self.events_file = Path(config.events_file).expanduser() if config.events_file else None
        if self.events_file and not self.events_file.is_file():
            raise UsageError(f"{self.events_file} does not exist. Check data.events_file.")
        self.tables: dict[Path, EventsTable] = {}
        self.served: dict[Path, set[Path]] = {}

    def read(self, path: Path, subject: str | None = None) -> Recording:
        try:
            return self._read(path, subject)
        except UsageError:
            raise
        except Exception as error:  # each library has its own errors for a file it cannot read
            raise UsageError(f"{path} could not be read. {_explain(path, error)}") from error

    def _read(self, path: Path, subject: str | None) -> Recording:
        config, notes = self.config, list[str]()
        events = (
            self.events_file
            or companions.sidecar(path, "events", config)
            or companions.hypnogram(path)
        )
        listed = self._table(events) if events and events.suffix.lower() != ".edf" else None
        column = next((c for c in (config.marker, config.labels) if listed and listed.has(c)), None)
        group = None if column else companions.participant_label(path, config.labels, config)
        # An option that a companion answers is none of the reader's business.
        own = replace(
            config,
            marker=None if config.marker == column else config.marker,
            labels=None if config.labels == column or group is not None else config.labels,
        )
        if labels := labels_file(own.labels, path):
            own = replace(own, label_values=read_labels(labels, config, notes))
            self.served.setdefault(labels, set()).add(path)
        try:
            recording = READERS[suffix_of(path)](path, own)
        except UsageError as error:
            if listed and own.marker and own.marker in str(error):
                raise UsageError(f"{error} {events} has: {listing(listed.titles)}.") from error
            raise
        if not recording.samples.size:
            raise UsageError(f"{path} holds no samples. Remove it, or export it again.")
        recording.name, recording.subjects = path.name, recording.subjects or subject
        recording.notes += notes
        recording.equipment["file format"] = suffix_of(path)
        for name in as_list(config.confounds) or []:
            if (value := companions.participant_label(path, name, config)) is not None:
                recording.columns[column_key(name)] = value
        companions.apply_channel_table(recording, path, config)
        if not recording.is_epoched and (self.events_file or not own.marker):
            self._add_events(recording, path, events, column)
        if group is not None:
            recording.events = [e for e in recording.events if _is_fault(e)]
            recording.folder, recording.has_event_table = group or None, not group
            recording.options_used.add("labels")
        apply_rules(recording, config)
        self._add_labels(recording, path, own, labels)
        return recording

    def _table(self, path: Path) -> EventsTable:
        if path != self.events_file:
            return EventsTable(path, self.config)
        if path not in self.tables:
            self.tables[path] = EventsTable(path, self.config)
        return self.tables[path]

    def _add_events(
        self, recording: Recording, path: Path, source: Path | None, column: str | None
    ) -> None:
        config, sfreq = self.config, recording.sfreq or self.config.sfreq or 1
        if source is None:
            found = companions.seizures(path, recording.samples.shape[-1] / sfreq, config)
            if found == []:
                recording.notes.append(
                    "the summary of seizures does not list it, so it is not used"
                )
        elif source.suffix.lower() == ".edf":
            found = recording.placed(
                edf.read_annotations(edf.read_header(source), config.encoding)[1]
            )
        else:
            found = self._table(source).events(recording, path.absolute(), column, sfreq)
            recording.options_used |= {"encoding", "decimal"}
            recording.options_used -= {"marker"}
            recording.options_used |= {
                o for o in ("marker", "labels") if column and getattr(config, o) == column
            }
        if found is None:
            return
        if source and source == self.events_file:
            recording.options_used.add("events_file")
            self.served.setdefault(source, set()).add(path)
        recording.events = [event for event in recording.events if _is_fault(event)] + found
        recording.has_event_table = source is None or source == self.events_file

    def _add_labels(
        self, recording: Recording, path: Path, config: DataConfig, file: Path | None
    ) -> None:
        labels = config.label_values
        if recording.awaits_labels and labels is None:
            if not (file := next(iter(sorted(path.parent.glob("label*.*"))), None)):
                raise UsageError(
                    f"{path} has a variable for each trial. Give their classes in data.labels."
                )
            labels = read_labels(file, config, recording.notes)
        if labels is not None and "labels" not in recording.options_used:
            relabel(recording, labels, str(file))
            recording.options_used.add("labels")
        if labels is not None:
            recording.options_used.add("encoding")

    def warnings(self) -> list[str]:
        """Once every file is read."""
        texts = [
            f"{path.name} was applied to each of {len(files)} recordings. If they differ, give "
            "data.events_file a column named file, or data.labels a folder with a file for each."
            for path, files in self.served.items()
            if len(files) > 1 and not (path in self.tables and self.tables[path].says_whose)
        ]
        return texts + [
            f"{path.name} lists files that were not read: {listing(sorted(listed.unclaimed), 3)}."
            for path, listed in self.tables.items()
            if listed.unclaimed
        ]


def _is_fault(event: Event) -> bool:
    """Return True for breaks and bad segments, which apply to every source of labels."""
    return {event.role, role_by_name(event.label)} & {"bad", "rejected", "break"} != set()


def _explain(path: Path, error: Exception) -> str:
    cause = f"{type(error).__name__}: {str(error)[:300]}"
    if path.is_symlink() and not path.exists() or path.is_file() and _is_pointer(path):
        return "It only points to its content. Fetch that, with datalad get or git lfs pull."
    if isinstance(error, ImportError) or "pip install" in cause:
        return f"Its format needs one more package ({cause})."
    if isinstance(error, FileNotFoundError):
        return f"A file that belongs to it is missing or was renamed ({cause}). Put that beside it."
    if isinstance(error, zipfile.BadZipFile | EOFError):
        return f"It is truncated, or not what its suffix says ({cause}). Copy it again."
    return (
        f"{cause}. If other programs open it, save it as FIF, EDF or .npz; if they do not, "
        "copy or export it again."
    )


def _is_pointer(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(32).startswith(_POINTERS)
