"""Finds the recordings under a path or a glob, and hands each to its reader."""

import glob
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

from lspnet.errors import UsageError, listing

from .config import DataConfig, as_list
from .limits import MAX_FILES
from .names import subject_matches
from .readers import arrays, events_table, matlab, mne_formats, table
from .recording import Recording

_READERS: dict[str, Callable[[Path, DataConfig], Recording]] = {
    **dict.fromkeys(mne_formats.SUFFIXES, mne_formats.read),
    **dict.fromkeys((".csv", ".tsv", ".txt"), table.read),
    ".npz": arrays.read_npz,
    ".npy": arrays.read_npy,
    ".mat": matlab.read,
}
_COMPANIONS = re.compile(r"(?i)\.(eeg|vmrk|fdt|json|event)$|[_.-](events|channels|labels)\.[a-z]+$")
_NOT_RECORDINGS = re.compile(
    r"(?i)^(readme|licen[cs]e|changes|notes|participants|records|sha\d+sums)\b"
    r"|_(electrodes|scans|sessions)\.tsv$"
)
_SUBJECT = re.compile(
    r"(?i)(?<![a-z0-9])(sub-[a-z0-9]+|(?:subject|subj|sub|participant|patient|chb|s|p)[ _-]?\d+)"
)
_SESSION = re.compile(r"(?i)(?<![a-z])(ses-[a-z0-9]+|(?:session|sess|ses|day)[ _-]?\d+)")


def existing_path(text: str) -> Path:
    path = Path(text).expanduser()
    if not path.exists():
        raise UsageError(f"{path} does not exist (looked from {Path.cwd()}). Check the path.")
    return path


def _is_clutter(name: str) -> bool:
    return name.startswith((".", "~$")) or name in ("__MACOSX", "Thumbs.db", "desktop.ini")


def visible_files(root: Path) -> list[Path]:
    if root.is_file():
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
        subfolders[:] = sorted(s for s in subfolders if not _is_clutter(s) and s not in copies)
        files += [Path(folder, name) for name in names if not _is_clutter(name)]
        if len(files) > MAX_FILES:
            raise UsageError(f"{root} holds over {MAX_FILES} files, the limit. Narrow data.path.")
    return sorted(files)


def _suffix(path: Path) -> str:
    return ".fif.gz" if path.name.lower().endswith(".fif.gz") else path.suffix.lower()


def read_file(path: Path, config: DataConfig) -> Recording:
    try:
        recording = events_table.with_sidecars(_READERS[_suffix(path)](path, config), path, config)
    except UsageError:
        raise
    except Exception as error:  # each library has its own errors for a broken file
        raise UsageError(
            f"{path} could not be read ({type(error).__name__}: {str(error)[:300]}). "
            "It may be truncated or damaged: copy or export it again."
        ) from error
    if not recording.samples.size:
        raise UsageError(f"{path} holds no samples. Remove it, or export it again.")
    return replace(recording, name=path.name)


class FileSet:
    """The recordings that `data.path` names, and the files that were skipped, by reason."""

    def __init__(self, config: DataConfig) -> None:
        if not config.path:
            raise UsageError("Give data.path: a file, a folder or a quoted glob of recordings.")
        self.config = config
        self.skipped: dict[str, list[str]] = {}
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
            self.root = given if given.is_dir() else given.parent
        self.paths = [path for path in found if self._wanted(path, alone=given.is_file())]
        if not self.paths:
            raise UsageError(
                f"{config.path} has no recording to read. {' '.join(self.skipped_notes())} "
                f"Check data.path; the formats are {listing(_READERS)}."
            )

    def _wanted(self, path: Path, alone: bool) -> bool:
        named = [Path(p).resolve() for p in (self.config.labels, self.config.events_file) if p]
        if not alone and (_COMPANIONS.search(path.name) or path.resolve() in named):
            return False
        subject, wanted = self._subject(path), as_list(self.config.subjects)
        if _suffix(path) not in _READERS or (not alone and _NOT_RECORDINGS.search(path.name)):
            reason = "not a recording in a known format"
        elif (
            subject
            and wanted
            and not alone
            and not any(subject_matches(subject, w) for w in wanted)
        ):
            reason = "subject is not in data.subjects"
        else:
            return True
        self.skipped.setdefault(reason, []).append(self._name(path))
        return False

    def _name(self, path: Path) -> str:
        return path.relative_to(self.root).as_posix()

    def _subject(self, path: Path) -> str | None:
        try:
            pattern = re.compile(self.config.subject_pattern or _SUBJECT)
        except re.error as error:
            raise UsageError(f"data.subject_pattern is no regular expression: {error}.") from None
        match = pattern.search(self._name(path)) or pattern.fullmatch(self.root.name)
        return match and match[match.lastindex or 0]

    def _class_folder(self, path: Path) -> str | None:
        folders = path.relative_to(self.root).parts[:-1]
        plain = [f for f in folders if not (_SUBJECT.fullmatch(f) or _SESSION.fullmatch(f))]
        return plain[-1] if plain and plain[-1] != "eeg" else None

    def read(self, path: Path) -> Recording:
        recording, session = read_file(path, self.config), _SESSION.search(self._name(path))
        return replace(
            recording,
            name=self._name(path),
            folder=self._class_folder(path),
            subjects=recording.subjects or self._subject(path),
            sessions=recording.sessions or (session and session[1]),
        )

    def recordings(self) -> Iterator[Recording]:
        return map(self.read, self.paths)

    def skipped_notes(self) -> list[str]:
        return [
            f"Skipped {len(names)} file(s), {reason}: {listing(names, 3)}."
            for reason, names in self.skipped.items()
        ]
