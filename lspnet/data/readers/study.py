"""The one place where the rows of a table meet the recordings that they describe."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath

from lspnet.errors import UsageError, listing

from ..ledger import Ledger
from ..meaning.ids import session_of
from ..meaning.roster import Roster, spelling

ID_TITLES = {
    "file": ("file", "filename", "file_name", "path", "recording"),
    "subject": (
        *("subject", "participant", "participant_id", "subject_id", "sub", "subj"),
        *("subjectid", "participantid", "patient_id", "person"),
    ),
    "session": ("session", "session_id", "ses"),
    "run": ("run", "run_id"),
}
_SUFFIX = re.compile(r"(?i)(_raw|_eeg)?(\.[a-z][a-z0-9]{1,4}(\.gz)?)?$")


def _stem(name: str) -> str:
    return _SUFFIX.sub("", name, 1) or name


@dataclass
class Study:
    """The recordings, with the subject that each one's path tells, and what lies beside them."""

    root: Path = Path()
    subjects: Mapping[Path, str | None] = field(default_factory=dict)
    ledger: Ledger = field(default_factory=Ledger)
    companions: Sequence[Path] = ()  # the files that describe recordings, anywhere in the tree
    _found: dict[tuple[Path, str], dict[str, list[Path]]] = field(default_factory=dict)

    def elsewhere(self, recording: Path, stem: str, pattern: str) -> Path | None:
        """Return the companion of that stem in a folder without recordings, if one fits best."""
        if (key := (Path(), f"/{pattern}")) not in self._found:
            found, taken = self._found.setdefault(key, {}), {path.parent for path in self.subjects}
            for file in (own for own in self.companions if own.parent not in taken):
                if match := re.fullmatch(pattern, file.name, re.IGNORECASE):
                    found.setdefault(match[1].casefold(), []).append(file)
        if not (files := self._found[key].get(stem.casefold())):
            return None
        rivals = [path for path in self.subjects if path.stem == recording.stem]
        if len(files) == len(rivals) == 1:
            return files[0]
        alike = [file for file in files if file.parent.name == recording.parent.name]
        return alike[0] if len(alike) == 1 else None

    def beside(self, folder: Path, pattern: str) -> dict[str, list[Path]]:
        """Return the matching files by their first group in lower case. A folder is listed once."""
        if (folder, pattern) not in self._found:
            found = self._found[folder, pattern] = {}
            for name in sorted(file.name for file in folder.iterdir()):
                if match := re.fullmatch(pattern, name, re.IGNORECASE):
                    found.setdefault(match[1].casefold(), []).append(folder / name)
        return self._found[folder, pattern]


class Join:
    """Finds the rows of a table that belong to a file, by its columns of ids."""

    def __init__(
        self, path: Path, ids: Mapping[str, list[str]], lines: Sequence[int], study: Study
    ) -> None:
        self.path, self.ids, self.lines, self.study = path, dict(ids), lines, study
        is_inside = path.is_relative_to(study.root)
        self.title = path.relative_to(study.root).as_posix() if is_inside else path.name
        self.names = {kind: list(texts) for kind, texts in ids.items()}
        if "file" in ids:
            self.paths = [PureWindowsPath(text) for text in ids["file"]]
            self.names["file"] = [_stem(path.name) for path in self.paths]
        self.rows: dict[tuple[str, str], list[int]] = defaultdict(list)
        for kind, names in self.names.items():
            for row, name in enumerate(names):
                self.rows[kind, name].append(row)
        self.rosters: dict[str, Roster] = {}
        self.owners: dict[int, Path] = {}
        self.is_shared = False  # whether a row went to several files

    def _find(self, kind: str, own: str) -> set[str]:
        if kind not in self.rosters:
            files = self.study.subjects
            known: dict[str, Callable[[Path], str]] = {
                "file": lambda path: _stem(path.name),
                "subject": lambda path: files[path] or _stem(path.name),
            }
            others = map(known[kind], files) if kind in known else ()
            self.rosters[kind] = Roster(self.names[kind], others, str(self.path))
        return self.rosters[kind].find(own)

    def rows_of(self, file: Path, subject: str | None, session: str | None = None) -> list[int]:
        """Return the rows whose ids all agree. A file with no subject id answers by its name."""
        run = re.search(r"(?i)(?<![a-z])run[ _-]?\d+", file.name)
        own = {
            "file": _stem(file.name),
            "subject": subject or (None if "file" in self.ids else _stem(file.name)),
            "session": session or session_of("/".join(file.parts[-3:])),
            "run": run and run[0],
        }
        hits = {kind: self._find(kind, name) for kind in self.ids if (name := own[kind])}
        if not hits:
            return list(range(len(self.lines)))
        lead = min(hits, key=lambda kind: sum(len(self.rows[kind, name]) for name in hits[kind]))
        return sorted(
            row
            for name in hits[lead]
            for row in self.rows[lead, name]
            if all(self.names[kind][row] in hits[kind] for kind in hits)
            and ("file" not in hits or self._is_in_folder(row, file))
        )

    def _is_in_folder(self, row: int, file: Path) -> bool:
        """Only the last folder counts: the others may be those of another computer."""
        folders = self.paths[row].parts[-2:-1]
        return not folders or spelling(folders[0]) == spelling(file.absolute().parent.name)

    def take(self, row: int, file: Path, reason: str | None = None) -> None:
        """Enter a row as used by a file, or with the reason why it is of no use."""
        if (first := self.owners.setdefault(row, file)) != file:
            self.is_shared = True
            if "file" in self.ids:
                raise UsageError(
                    f"{self._name(row)} is ambiguous: it could be {listing([first, file])}. "
                    "Give the file with its folder, or add a column named subject."
                )
        if reason:
            self.study.ledger.skip("rows", self._name(row), reason)
        else:
            self.study.ledger.use("rows", self._name(row))

    def close(self) -> None:
        for row in range(len(self.lines)):
            if row not in self.owners:
                self.study.ledger.skip(
                    "rows", self._name(row), "matches no recording that was read"
                )

    def _name(self, row: int) -> str:
        whose = " ".join(texts[row] for texts in self.ids.values())
        return f"{self.title} line {self.lines[row]}" + f" ({whose})" * bool(whose)
