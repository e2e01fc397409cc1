"""Splits a text table into a header and columns, whatever its separator and preamble."""

import csv
import io
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from lspnet.errors import UsageError

from ..config import DataConfig
from .text import read_table_text

_MOMENT = re.compile(r"([\d./-]{8,10}[ T])?\d\d?:\d\d:\d\d([.,]\d+)?")
_NUMBER = re.compile(r"[+\-−]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d+)?|[+-]?(nan|inf)", re.IGNORECASE)
# A row that starts with a spreadsheet's error is a sample, and must not vanish as a comment.
_COMMENT = re.compile(r'[ "]*(#(?!N/A|(DIV/0|VALUE|REF|NAME|NUM|NULL)[!?])|%|//|```)')
_MISSING = ["", "nan", "na", "n/a", "#n/a", "null", "none"]
_SAMPLED_LINES = 400


@dataclass
class Cells:
    path: Path
    header: list[str] | None
    columns: list[np.ndarray]  # float64 where every cell is a number, else text
    line_numbers: np.ndarray
    preamble: str
    decimal: str
    notes: list[str] = field(default_factory=list)

    def name(self, index: int) -> str:
        return self.header[index] if self.header else str(index + 1)

    def parse(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """A column's numbers, NaN where there is none, and which of its cells are other text."""
        column = self.columns[index]
        if column.dtype.kind == "f":
            return column, np.zeros(len(column), bool)
        text = pd.Series(column).str.replace("−", "-")
        if self.decimal == ",":
            text = text.str.replace(".", "?").str.replace(",", ".")
        numbers = pd.to_numeric(text, errors="coerce").to_numpy(float)
        return numbers, np.isnan(numbers) & ~text.str.lower().isin(_MISSING).to_numpy()

    def numbers(self, index: int) -> np.ndarray:
        numbers, is_text = self.parse(index)
        if is_text.any():
            row = int(is_text.argmax())
            raise UsageError(
                f"{self.path}, line {self.line_numbers[row]}: '{self.columns[index][row]}' in "
                f"column {self.name(index)} is not a number with the decimal mark "
                f"'{self.decimal}'. Correct it, without units or thousands separators, or set "
                "data.decimal."
            )
        return numbers

    def texts(self, index: int) -> list[str]:
        """A column as labels, with 1.0 as 1, and spellings that differ in case as one."""
        numbers, is_text = self.parse(index)
        spelled: dict[str, str] = {}
        return [
            spelled.setdefault(cell.casefold(), cell) if other else _label(number)
            for cell, number, other in zip(self.columns[index], numbers, is_text, strict=True)
        ]


def _label(number: float) -> str:
    return "" if np.isnan(number) else f"{number + 0.0:.15g}"


def tidy(cell: str) -> str:
    cell = " ".join(unicodedata.normalize("NFC", cell).replace("\u200b", "").split())
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def _split(line: str, separator: str) -> list[str]:
    line = " ".join(line.split()) if separator == " " else line
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [tidy(cell) for cell in cells]


def _count_numbers(cells: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell) or _MOMENT.fullmatch(cell)) for cell in cells)


def _separator(lines: list[str], path: Path, config: DataConfig) -> str:
    """The first separator that most lines have. A comma comes late: it may be the decimal mark."""
    body = lines[len(lines) // 2 :]
    for separator in "\t;|":
        if sum(separator in line for line in body) > len(body) / 2:
            return separator
    # A comma that stands between digits in every number, and nowhere else, is a decimal mark.
    decimal_commas = all(
        re.fullmatch(
            r"\s*([+-]?\d+(,\d*)?([eE][+-]?\d*)?(\s+|$))+",
            line[:200].rpartition(" ")[0] or line[:60],
        )
        for line in body[:20]
    )
    if not any("," in line for line in body) or config.decimal == ",":
        return "," if any('",' in line or ',"' in line for line in body) else " "
    if not decimal_commas or config.decimal == ".":
        return ","
    if len(body[0].split()) > 1:
        return " "
    titles = [line for line in lines if not _count_numbers(_split(line, ","))]
    if titles:
        return "," if "," in titles[-1] else " "
    if any("," not in line or re.search(r",0\d", line) for line in body):
        return " "
    if any(",-" in line for line in lines):
        return ","
    raise UsageError(
        f"{path}: '{body[0]}' could be one number or two. Set data.decimal=\"','\" for one, "
        "or data.decimal=. for two."
    )


def _decimal_mark(rows: list[list[str]], path: Path, separator: str) -> str:
    numbers = [cell for row in rows for cell in row if _NUMBER.fullmatch(cell)]
    commas = [cell for cell in numbers if "," in cell]
    if len(commas) <= sum("." in cell for cell in numbers):
        return "."
    grouped = all(re.fullmatch(r"[+-]?[1-9]\d{0,2}(,\d{3})+", cell) for cell in commas)
    if grouped and separator != ";" and len(commas) < 0.9 * len(numbers):
        raise UsageError(
            f"{path}: the comma in '{commas[0]}' could be a decimal mark or a thousands "
            "separator. Set data.decimal=\"','\" for the first, or save without separators."
        )
    return ","


def read_cells(path: Path, config: DataConfig, sheet: str | None = None) -> Cells:
    notes: list[str] = []
    all_lines = read_table_text(path, config, notes, sheet).split("\n")
    filled = [(n, line) for n, line in enumerate(all_lines, 1) if line.strip(' \t,;|"\xa0')]
    numbered = [(n, line) for n, line in filled if not _COMMENT.match(line)]
    sample = [line for _, line in numbered[:_SAMPLED_LINES]]
    if not sample:
        raise UsageError(f"{path} is empty. Remove it, or export it again.")
    separator = _separator(sample, path, config)
    rows = [_split(line, separator) for line in sample]

    # The data starts at the first row that is as wide, and about as numeric, as the later ones.
    later = rows[len(rows) // 2 :]
    width = Counter(map(len, later)).most_common(1)[0][0]
    typical = min(_count_numbers(row) for row in later[: max(1, len(later) - 1)])
    if not any(map(_count_numbers, later)):
        raise UsageError(f"{path} holds no table of numbers. Move it away, or narrow data.path.")
    start = next(
        (
            i
            for i, row in enumerate(rows)
            if _count_numbers(row) >= max(1, typical / 2 + 0.25) and not _is_header(row, later)
        ),
        len(rows) - 1,
    )
    # A first row whose only number is n/a, say, is still data if it stands below the titles.
    titled = [i for i, row in enumerate(rows[:start]) if "onset" in map(str.casefold, row)]
    start = titled[-1] + 1 if titled else start
    first_line = numbered[start][0]
    above = [line for n, line in filled if n < first_line]
    header = _header(above, separator, max(len([c for c in row if c]) for row in later), width)
    repeated = {line for line in above if line}
    body = [(n, line) for n, line in numbered[start:] if line not in repeated]
    decimal = config.decimal or _decimal_mark(rows[start:], path, separator)
    lines, width = [line for _, line in body], max(width, len(header or []))
    width += bool(header) and _has_untitled_markers(lines, separator, width)
    columns = _columns(lines, separator, decimal, width, path, [n for n, _ in body])
    header = header and _over_all(header, columns)
    return Cells(
        path, header, columns, np.array([n for n, _ in body]), "\n".join(above), decimal, notes
    )


def _has_untitled_markers(lines: list[str], separator: str, width: int) -> bool:
    """A recorder may add a cell to the rows that have a marker, and leave the header as it was."""
    longer = (_split(line, separator)[width:] for line in lines if line.count(separator) >= width)
    extra = [cells for cells in longer if any(cells)] if separator != " " else []
    return (
        len(extra) > 3
        and max(map(len, extra)) == 1
        and len({c[0] for c in extra}) <= len(extra) / 2
    )


def _over_all(header: list[str], columns: list[np.ndarray]) -> list[str]:
    """R leaves out the title of the first column, which numbers the rows; recorders, the last."""
    missing = [""] * (len(columns) - len(header))
    first = columns[0]
    numbers_rows = first.dtype.kind == "f" and np.array_equal(first, np.arange(1, len(first) + 1))
    if len(missing) == 1 and numbers_rows and header[0].casefold() not in ("index", "sample", "n"):
        return [*missing, *header]
    return [*header, *missing]


def _is_header(row: list[str], later: list[list[str]]) -> bool:
    """Titles may be numbers, as in `label,0,1,2`."""
    numbers = [float(c.replace(",", ".")) for c in row if re.fullmatch(r"-?\d+([.,]\d+)?", c)]
    steps = np.diff(numbers)
    counts_up = len(numbers) > 3 and steps.min() > 0 and np.ptp(steps) <= 0.3 * steps.max()
    words = [i for i, cell in enumerate(row) if cell and not _NUMBER.fullmatch(cell)]
    over_numbers = [i for i in words if all(_count_numbers(r[i : i + 1]) for r in later)]
    titled = len(over_numbers) > 1 or (over_numbers and row[over_numbers[0]].casefold() in _TITLES)
    return bool(titled or (counts_up and row not in later))


_TITLES = ("time", "timestamp", "timestamps", "index", "sample", "label", "class", "marker")


def _header(above: list[str], separator: str, n_filled: int, width: int) -> list[str] | None:
    """The nearest line above the data that names most of its columns. It may be a comment."""
    for line in reversed(above):
        if listed := re.search(r"\blabels:([^,]+)", line):  # Emotiv's TestBench
            return listed[1].split()
        cells = _split(line.lstrip("#%/ ") if _COMMENT.match(line) else line, separator)
        while len(cells) > width and not cells[-1]:
            cells.pop()
        named = [cell for cell in cells if cell]
        is_units = all(re.fullmatch(r"[\[(]?(m?s|sec|[uµμm]?V|-)[\])]?", c) for c in named)
        is_setting = len(named) == 1 and re.search(r"[=:]|\s.*\s", named[0])
        if (
            n_filled - 1 <= len(named)
            and n_filled - (n_filled > 2) <= len(cells) <= width + 2
            and (len(cells) >= n_filled or not _COMMENT.match(line))
            and not (is_units or is_setting)
        ):
            return cells
    return None


def _columns(
    lines: list[str], separator: str, decimal: str, width: int, path: Path, numbers: list[int]
) -> list[np.ndarray]:
    if width == 1 and decimal == ".":  # pandas would spend longer starting than reading
        try:
            return [np.array(lines, dtype=float)]
        except ValueError:
            pass
    counts = [
        len(line.split()) if separator == " " else line.count(separator) + 1 for line in lines
    ]
    for line, count, number in zip(lines, counts, numbers, strict=False):
        if count > width and any(_split(line, separator)[width:]):
            raise UsageError(
                f"{path}, line {number}: there are {count} cells, and {width} on other lines. "
                "Correct or remove the line."
            )
    frame = pd.read_csv(
        io.StringIO("\n".join(lines)),
        sep=r"\s+" if separator == " " else separator,
        names=range(max([width, *counts])),
        index_col=False,
        decimal=decimal,
        skipinitialspace=True,
        keep_default_na=False,
        na_values=[""],
        low_memory=False,
    )
    if len(frame) != len(lines):
        raise UsageError(f"{path} has a quote that spans lines. Remove the line breaks in cells.")
    return [
        column.to_numpy(float)
        if column.dtype.kind in "fiu"
        else np.array([tidy(str(cell)) for cell in column.fillna("")], dtype=object)
        for _, column in frame.iloc[:, :width].items()
    ]
