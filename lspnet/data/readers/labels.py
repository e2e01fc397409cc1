"""A file of labels: one for each trial or event, or for each person or file."""

import csv
import re
from collections import Counter
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import numpy as np

from lspnet.errors import UsageError, listing, unknown

from ..config import DataConfig
from ..meaning.numbers import numeric_columns
from ..meaning.roster import Roster
from ..names import column_key
from ..recording import as_label
from .arrays import load_npy, named
from .cells import tidy
from .matlab import read_variables
from .study import ID_TITLES, Join, Study
from .text import read_table_text

_TITLES = (
    *("label", "labels", "class", "classlabel", "condition", "target", "y", "group"),
    *("diagnosis", "stage", "trial_type"),
)
_IDS = {**ID_TITLES, "subject": (*ID_TITLES["subject"], "id", "name", "patient")}
_COUNTERS = ("", "index", "unnamed:_0", "#", "trial", "epoch", "n", "no", "nr")
_KNOWN = {*_TITLES, *_COUNTERS[1:], *(title for titles in _IDS.values() for title in titles)}
_ONSETS = ("onset", "start", "start_time", "time", "seconds")
_MAX_PREAMBLE = 10  # lines
Rows = list[tuple[int, list[str]]]  # with the number of each one's line


def labels_file(given: str | None, recording: Path, study: Study) -> Path | None:
    """data.labels if it is a file, or in that folder the file with the recording's name."""
    path = Path(given or "").expanduser()
    if not given or not path.is_dir():
        return path if given and path.is_file() else None
    own = study.beside(path, r"(.+?)(\.[^.]+)?").get(recording.stem.casefold(), [])
    return next((file for file in own if file != recording), None)


def read_rows(path: Path, config: DataConfig, notes: list[str]) -> Rows:
    """Split a table that may hold no number, and leave out its empty rows and columns."""
    lines = enumerate(read_table_text(path, config, notes).split("\n"), 1)
    filled = [
        (number, line)
        for number, line in lines
        if line.strip(' \t,;|"\xa0') and not re.match(r'"?(# |sep=.$)', line)
    ]
    body = [line for _, line in filled[len(filled) // 2 :]]
    usual = (mark for mark in "\t;|," if sum(mark in line for line in body) > len(body) / 2)
    is_spaced = bool(filled) and len(_KNOWN & set(filled[0][1].casefold().split())) > 1
    separator = next(usual, " " if is_spaced else "\t")
    reader = csv.reader(
        (f"{line}\n" for _, line in filled), delimiter=separator, skipinitialspace=True
    )
    rows = [(filled[reader.line_num - 1][0], list(map(tidy, cells))) for cells in reader]
    used = sorted({index for _, row in rows for index, cell in enumerate(row) if cell})
    return [(number, [row[i] if i < len(row) else "" for i in used]) for number, row in rows]


def below_titles(rows: Rows, known: set[str]) -> tuple[list[str], Rows]:
    """Return the titles, empty if there are none, and the rows below them."""
    width = len(rows[0][1]) if rows else 0
    for start, (_, row) in enumerate(rows[:_MAX_PREAMBLE]):
        titles = list(map(column_key, row))
        is_full = sum(map(bool, row)) > 1 or width == 1 or not row[0]
        recurs = width == 1 and any(other == row for _, other in rows[start + 1 :])
        if known & set(titles) and is_full and not recurs:
            # A long table may repeat its header on each page.
            return titles, [other for other in rows[start + 1 :] if other[1] != row]
    return [""] * width, rows


class LabelsTable:
    """``column`` is the title of the labels, if the user gave one."""

    def __init__(self, path: Path, config: DataConfig, column: str | None, study: Study) -> None:
        self.path, self.notes, self.target = path, list[str](), config.target
        is_array = path.suffix.lower() in (".npy", ".mat")
        rows = _array_rows(path) if is_array else read_rows(path, config, self.notes)
        self.titles, rows = below_titles(
            rows, _KNOWN | {*_ONSETS[:3], "duration", column_key(column or "label")}
        )
        if not is_array and not any(self.titles):
            rows = self._without_own_titles(rows)
        if not rows:
            raise UsageError(f"{path} is empty. Write a label a line.")
        self.columns = [list(cells) for cells in zip(*(row for _, row in rows), strict=True)]
        ids = {}
        for kind, titles in _IDS.items():
            usable = [t for t in titles if t in self.titles and t != column_key(column or "")]
            if usable and len(self.titles) > 1:
                ids[kind] = self.titles.index(usable[0])
        if not {"file", "subject"} & set(ids) and len(self.titles) > 1 and any(self.titles):
            ids |= self._matching_ids(column, study)
        self.id_columns, self.says_whose = set(ids.values()), bool({"file", "subject"} & set(ids))
        texts = {kind: self.columns[index] for kind, index in ids.items() if self.says_whose}
        self.join = Join(path, texts, [number for number, _ in rows], study)

    def _matching_ids(self, labels: str | None, study: Study) -> dict[str, int]:
        """Find a column of ids under another title, by its values. Counters could fit by chance."""
        known = {subject or path.stem for path, subject in study.subjects.items()}
        for index, cells in enumerate(self.columns if len(known) > 1 else []):
            title = self.titles[index]
            if title in (*_KNOWN, *_ONSETS, column_key(labels or "?")) or len(set(cells)) < len(
                cells
            ):
                continue
            with suppress(UsageError):
                roster = Roster(cells, known, str(self.path))
                if 2 * sum(bool(roster.find(own)) for own in known) > max(
                    len(known), len(cells) / 2
                ):
                    return {"subject": index}
        return {}

    @property
    def has_onsets(self) -> bool:
        """A table of people may give a time too, and then has no durations."""
        lasts = {"duration", "end", "stop", "offset", "end_time", "stop_time"} & set(self.titles)
        titles = {re.sub(r"_\W?ms\W?$", "", title) for title in self.titles}
        return bool(titles & set(_ONSETS)) and (bool(lasts) or not self.says_whose)

    def has(self, title: str | None) -> bool:
        return column_key(title or "?") in self.titles

    @cached_property
    def numeric_titles(self) -> list[str]:
        return numeric_columns(dict(zip(self.titles, self.columns, strict=True)))

    def _without_own_titles(self, rows: Rows) -> Rows:
        """Leave out first lines that are unlike the labels, which recur or are numbers."""
        last = [row[-1] for _, row in rows]
        counts, start = Counter(last), 0
        is_number = [bool(re.fullmatch(r"[-+.\de]+", cell)) for cell in last]
        for index in range(min(_MAX_PREAMBLE, len(rows) - 3)):
            rest = range(index + 1, len(rows))
            is_alone = counts[last[index]] == 1 and not is_number[index]
            if len(self.titles) > 1 and not (rows[index][1][0] and last[index]):
                start = index + 1  # a title, or the empty corner above an index
            elif not is_alone:
                break
            elif all(is_number[i] for i in rest) or all(counts[last[i]] > 1 for i in rest):
                start = index + 1
        if start:
            self.notes.append(f"'{last[start - 1]}' in {self.path.name} was taken for a title")
        return rows[start:]

    def _counts_rows(self, index: int) -> bool:
        cells = self.columns[index]
        is_counter = self.titles[index] in _COUNTERS and all(map(str.isdecimal, cells))
        return is_counter and (self.says_whose or all(np.diff(list(map(int, cells))) > 0))

    def labels(self, column: str | None = None) -> list[str]:
        """Return the column of that title, or else the only one that can hold labels."""
        if column and not self.has(column):
            raise UsageError(f"{self.path}: {unknown('column', column, self.titles)}")
        others = [i for i in range(len(self.titles)) if i not in self.id_columns]
        counters = [i for i in others[:-1] if self._counts_rows(i)]
        others = [i for i in others if i not in counters]
        if shuffled := [i for i in others[:-1] if self.titles[i] in ("trial", "epoch")]:
            raise UsageError(f"Sort {self.path} by its column {self.titles[shuffled[0]]}.")
        fitting = [i for i in others if self.titles[i] in _TITLES] or others
        fitting = [self.titles.index(column_key(column))] if column else fitting
        if len(fitting) != 1:
            raise UsageError(
                f"{self.path} has several columns that could be the labels "
                f"({listing(self.titles[i] or i + 1 for i in fitting)}). Name one in data.marker, "
                "and give a column of ids the title subject or file."
            )
        cells = self.columns[fitting[0]]
        return cells if column and column == self.target else list(map(_as_label, cells))


def _array_rows(path: Path) -> Rows:
    if path.suffix.lower() == ".npy":
        values = load_npy(path)
    else:
        variables = read_variables(path)
        values = next(iter(variables.values())) if len(variables) == 1 else named(variables, "y")
        if values is None:
            raise UsageError(
                f"{path} holds {listing(variables)}. Name the labels y, or save them alone."
            )
    if (values := np.squeeze(values)).ndim > 1:
        raise UsageError(
            f"The labels in {path} have shape {values.shape}. Give one for each trial."
        )
    if "nan" in (labels := [as_label(value) for value in np.ravel(values)]):
        raise UsageError(f"Some labels in {path} are NaN. Label or remove those trials.")
    return [(number, [label]) for number, label in enumerate(labels, 1)]


def _as_label(cell: str) -> str:
    """numpy.savetxt writes 1 as 1.000000000000000000e+00, and some spreadsheets as 1,0."""
    try:
        number = float(cell.replace(",", "."))
    except ValueError:
        return cell
    return as_label(number) if set(cell) & set(".,") and number.is_integer() else cell
