"""Finds the recordings under a path or a glob, and hands each to its reader."""

import glob
import os
import re
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path

from lspnet.errors import UsageError, listing

from ..config import DataConfig, as_list
from ..limits import MAX_FILES
from ..meaning.events import class_events
from ..meaning.ids import is_id_folder, session_of, subjects_of
from ..names import subject_matches
from ..recording import Recording
from . import bids, companions, mne_formats
from .reading import READERS, Reader, suffix_of
from .study import Study

_UNKNOWN = "not a recording in a known format"
_BESIDE = "a spreadsheet beside other recordings"
_NOT_RECORDINGS = re.compile(
    r"(?i)^(readme|licen[cs]e|changes|notes|participants|records|subject-info|sha\d+sums)\b"
    r"|_(electrodes|scans|sessions)\.tsv$"
)


def existing_path(text: str) -> Path:
    path = Path(text).expanduser()
    if not path.exists():
        raise UsageError(f"{path} does not exist (looked from {Path.cwd()}). Check the path.")
    return path


def _is_clutter(name: str) -> bool:
    return name.startswith((".", "~$")) or name in ("__MACOSX", "Thumbs.db", "desktop.ini")


def visible_files(root: Path) -> list[Path]:
    if root.is_file() or root.suffix.lower() in mne_formats.FOLDER_SUFFIXES:
        return [root]
    files: list[Path] = []
    seen = set()
    for folder, subfolders, names in os.walk(root, followlinks=True):
        if (real := os.path.realpath(folder)) in seen or "run.json" in names:
            subfolders.clear()  # a loop of links, or the results of a run
            continue
        seen.add(real)
        copies = (
            ("derivatives", "sourcedata", "code") if "dataset_description.json" in names else ()
        )
        names += (
            whole := [s for s in subfolders if s.lower().endswith(mne_formats.FOLDER_SUFFIXES)]
        )
        subfolders[:] = sorted(
            s for s in subfolders if not _is_clutter(s) and s not in (*copies, *whole)
        )
        files += [Path(folder, name) for name in names if not _is_clutter(name)]
        if len(files) > MAX_FILES:
            raise UsageError(f"{root} holds over {MAX_FILES} files, the limit. Narrow data.path.")
    return sorted(files)


def _later_parts(found: list[Path]) -> set[Path]:
    """Return the parts of split FIF files that are read with their first."""
    firsts = {
        path.with_name(re.sub(r"(?<=split-)\d+", "01", re.sub(r"-\d+(?=\.fif$)", "", path.name)))
        for path in found
        if re.search(r"(-\d+|split-\d+.*)\.fif$", path.name)
    }
    return {part for first in firsts & set(found) for part in mne_formats.later_parts(first)}


class FileSet:
    """The recordings that `data.path` names, and the files that were skipped, by reason."""

    def __init__(self, config: DataConfig) -> None:
        if not config.path:
            raise UsageError("Give data.path: a file, a folder or a quoted glob of recordings.")
        self.config = config
        given = Path(config.path).expanduser()
        if glob.has_magic(config.path) and not given.exists():
            self.root = Path(*takewhile(lambda part: not glob.has_magic(part), given.parts))
            matches = self.root.glob(str(given.relative_to(self.root)))
            matches_ok = (
                m for m in matches if not any(map(_is_clutter, m.relative_to(self.root).parts))
            )
            found = sorted({file for match in matches_ok for file in visible_files(match)})
        else:
            found = visible_files(existing_path(config.path))
            self.root = given.parent if found == [given] else given
        self.study = Study(self.root)
        self.reader = Reader(config, self.study)
        self.companions = [path for path in found if companions.PATTERN.search(path.name)]
        self.study.companions, self.tables_beside = self.companions, dict[Path, list[Path]]()
        self.scores = [path for path in found if companions.SCORES.search(path.name)]
        paths = (
            found if found == [given] and suffix_of(given) in READERS else self._recordings(found)
        )
        self.subjects, self.doubt = subjects_of(
            [self._name(path) for path in paths] or [""],
            self.root.name,
            config.subject_pattern if paths else None,
        )
        self.study.subjects = {path: self.subjects.get(self._name(path)) for path in paths}
        self.paths = [path for path in paths if found == [given] or self._is_asked_for(path)]
        if not self.paths:
            raise UsageError(
                f"{config.path} has no recording to read. {' '.join(self.study.ledger.warnings())} "
                f"Check data.path; the formats are {listing(READERS, 40)}."
            )

    def _skip(self, path: Path, reason: str) -> bool:
        self.study.ledger.skip("files", self._name(path), reason)
        return False

    def _recordings(self, found: list[Path]) -> list[Path]:
        given = (self.config.labels, self.config.events_file)
        named = {Path(path).expanduser().resolve() for path in given if path}
        if self.config.target or self.config.labels:
            named.add((self.root / "participants.tsv").resolve())
        roots = {bids.dataset_root(path) for path in found if bids.is_recording(path)} - {None}
        headers = {
            path.with_suffix("") for path in found if path.suffix in (".vhdr", ".ahdr", ".lay")
        }

        parts = _later_parts(found)

        def is_recording(path: Path) -> bool:
            suffix = suffix_of(path)
            is_shared = suffix in mne_formats.SHARED_SUFFIXES
            is_companion = companions.PATTERN.search(path.name) or companions.is_temple_table(path)
            if is_companion or (is_shared and path.with_suffix("") in headers):
                return False
            if parts and path.resolve() in parts:
                return False
            if named and (
                path.resolve() in named or (path.resolve().parent in named - {self.root.resolve()})
            ):
                return False
            if roots and not bids.is_recording(path) and roots & set(path.absolute().parents):
                return False  # behaviour, phenotypes, stimuli and other modalities
            is_known = mne_formats.shows_its_format(path) if is_shared else suffix in READERS
            return (is_known and not _NOT_RECORDINGS.search(path.name)) or self._skip(
                path, _UNKNOWN
            )

        paths = [path for path in found if is_recording(path)]
        signals = {p.with_suffix(""): p for p in paths if suffix_of(p) in mne_formats.SUFFIXES}
        for path in [path for path in paths if path.suffix.lower() in (".tsv", ".csv", ".txt")]:
            if owner := signals.get(path.with_name(re.sub(r"[_.-][^_.-]+$", "", path.stem) or "?")):
                self.tables_beside.setdefault(owner, []).append(path)
                self._skip(path, "a table beside a recording")
        tables = {table for own in self.tables_beside.values() for table in own}
        paths = [path for path in paths if path not in tables]
        if any(suffix_of(path) != ".xlsx" for path in paths):  # beside recordings, it holds notes
            return [p for p in paths if suffix_of(p) != ".xlsx" or self._skip(p, _BESIDE)]
        return paths

    def _is_asked_for(self, path: Path) -> bool:
        subject, wanted = self.subjects.get(self._name(path)), as_list(self.config.subjects)
        if not subject or not wanted or any(subject_matches(subject, one) for one in wanted):
            return True
        return self._skip(path, "subject is not in data.subjects")

    def _name(self, path: Path) -> str:
        return path.relative_to(self.root).as_posix()

    def _class_folder(self, path: Path) -> str | None:
        name = self._name(path)
        folders = name.split("/")[:-1]
        plain = [f for f in folders if not is_id_folder(f) and f != self.subjects.get(name)]
        return plain[-1] if plain and plain[-1] not in ("eeg", "ieeg") else None

    def read(self, path: Path) -> Recording:
        name = self._name(path)
        recording = self.reader.read(path, self.subjects.get(name))
        if recording.subjects == self.subjects.get(name):
            recording.options_used.add("subject_pattern")
        if not (recording.folder or recording.is_epoched or class_events(recording)):
            self._check_unlabelled(recording, path)
        recording.name, recording.folder = name, recording.folder or self._class_folder(path)
        recording.sessions = recording.sessions or session_of(name)
        return recording

    def _check_unlabelled(self, recording: Recording, path: Path) -> None:
        """Keep a folder's name, or the background, from standing in for labels that exist."""
        config = self.config
        is_told = (
            config.label_from != "auto" or config.labels or config.target or config.events_file
        )
        if is_told or config.in_pieces or recording.has_event_table or recording.why_unlabelled:
            return
        if tables := self.tables_beside.get(path):
            if table := self.reader.labeller.add_timed_beside(recording, path, tables):
                self.study.ledger.use("files", self._name(table))
                return
            names = " or ".join(map(self._name, tables))
            raise UsageError(
                f"{names} may hold the annotations of {path.name}. If so, name it {path.stem}"
                f"_events{tables[0].suffix}, with the titles onset, duration and label. If "
                "not, move it away or set data.label_from."
            )
        if self.scores:
            own = [f for f in self.scores if companions.SCORES.sub("", f.name) == path.stem]
            recording.why_unlabelled = (
                "has several files of scores; keep one, and move the others away"
                if len(own) > 1
                else f"has no scores that can be read, like {self.scores[0].name}"
            )
            recording.has_event_table = True

    def recordings(self) -> Iterator[Recording]:
        return map(self.read, self.paths)

    def close(self) -> list[str]:
        """Once every file is read, complete the ledger. Return the other warnings."""
        return [*filter(None, [self.doubt]), *self.reader.labeller.close(), *self._orphans()]

    def _orphans(self) -> list[str]:
        """Name the tables of events whose recording is gone."""
        stems = {
            re.sub(r"_(eeg|ieeg|raw)$", "", path.stem).casefold() for path in self.study.subjects
        }
        given = Path(self.config.events_file or "").name
        lonely = [
            self._name(table)
            for table in self.companions
            if (match := re.fullmatch(r"(?i)(.+)[_.-]events\.[a-z]{3,4}", table.name))
            and match[1].casefold() not in stems
            and table.suffix != ".json"
            and table.name != given
            and not (bids.dataset_root(table) and table.parent.name != "eeg")
        ]
        return [f"No recording belongs to {listing(lonely, 8)}."] if lonely else []
