"""One file as a recording: its reader, its companions, and then the rules of meaning."""

import zipfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from lspnet.errors import UsageError, listing

from ..config import DataConfig
from ..meaning.channels import mark_eeg_channels
from ..meaning.classes import name_codes
from ..meaning.events import relabel
from ..meaning.intervals import give_meaning
from ..names import column_key
from ..recording import Recording
from . import arrays, companions, matlab, mne_formats, table, xdf
from .labelling import Labeller
from .study import Study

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
    mark_eeg_channels(recording)
    if not recording.is_epoched:
        give_meaning(recording, config)
    for option in ("labels", "marker") if recording.is_epoched else ():
        column = recording.columns.get(column_key(getattr(config, option) or "?"))
        if isinstance(column, list) and option not in recording.options_used:
            relabel(recording, column, f"The column {getattr(config, option)}")
            recording.options_used.add(option)
    return recording


class Reader:
    """Reads the files of one study."""

    def __init__(self, config: DataConfig, study: Study | None = None) -> None:
        self.config, self.study = config, study or Study()
        self.labeller = Labeller(config, self.study)
        self.codes: dict[tuple[str, ...], set[str]] = {}

    def read(self, path: Path, subject: str | None = None) -> Recording:
        try:
            return self._read(path, subject)
        except UsageError:
            raise
        except Exception as error:  # each library has its own errors for a file it cannot read
            raise UsageError(f"{path} could not be read. {_explain(path, error)}") from error

    def _read(self, path: Path, subject: str | None) -> Recording:
        config, labeller = self.config, self.labeller
        source, listed = labeller.events_source(path)
        column = next((c for c in (config.marker, config.labels) if listed and listed.has(c)), None)
        given = None if config.labels == column else config.labels
        labels, title = labeller.labels_source(path, given) or (None, None)
        # An option that a companion answers is none of the reader's business.
        own = replace(
            config,
            marker=None if config.marker in (column, title) else config.marker,
            labels=None if labels and labels.says_whose else given,
            label_values=labeller.values(labels, title)
            if labels and not (labels.says_whose or labels.has_onsets)
            else None,
        )
        people = labeller.people(path)
        is_elsewhere = labels or listed or (people and people.has(config.target))
        is_marker = READERS[suffix_of(path)] is table.read and not (is_elsewhere or own.marker)
        own = replace(own, marker=config.target) if is_marker else own
        try:
            recording = READERS[suffix_of(path)](path, own)
        except UsageError as error:
            if listed and own.marker and own.marker in str(error):
                raise UsageError(f"{error} {source} has: {listing(listed.titles)}.") from error
            raise
        if not recording.samples.size:
            raise UsageError(f"{path} holds no samples. Remove it, or export it again.")
        recording.name, recording.subjects = path.name, recording.subjects or subject
        recording.sfreq = recording.sfreq or config.sfreq
        recording.equipment["file format"] = suffix_of(path)
        if not (labels and labels.says_whose):
            name_codes(recording, partial(self._codes_in_study, recording.codebook, own))
        labeller.add_confounds(recording, path, labels)
        companions.apply_channel_table(recording, path, config, self.study)
        if not recording.is_epoched and (labeller.events_file or not own.marker):
            labeller.add_events(recording, path, source, listed, column)
        apply_rules(recording, config)
        has_numbers = labeller.add_target(recording, path, labels)
        if labels and not (has_numbers and title == config.target):
            labeller.add_labels(recording, path, labels, title)
            gives_target = title == config.target or not any(labels.titles)
            recording.labels_are_target |= bool(config.target) and gives_target
        elif not config.target:
            labeller.add_labels_beside(recording, path)
        recording.labels_are_target |= bool(config.target) and config.target == own.marker
        return recording

    def _codes_in_study(self, names: list[str], config: DataConfig) -> set[str]:
        """Return the codes of all arrays that have these class_names."""
        if not self.codes:
            for path in self.study.subjects:
                if suffix_of(path) in (".npz", ".mat"):
                    with suppress(Exception):  # its own turn reports what is wrong with it
                        other = READERS[suffix_of(path)](path, config)
                        codes = {event.label for event in other.events} - set(other.codebook)
                        self.codes.setdefault(tuple(other.codebook), set()).update(codes)
        return self.codes.get(tuple(names), set())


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
