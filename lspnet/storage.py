"""Writing files so that a kill or a full disk leaves the old content or the new, never a part."""

import csv
import io
import json
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any
from uuid import uuid4

from lspnet.errors import UsageError


class Damaged(UsageError):
    """A stored file that cannot be read."""


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary path that takes the place of ``path`` once it is complete."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".partial-{uuid4().hex[:8]}-{path.name}")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_bytes(path: Path, content: bytes) -> None:
    with atomic(path) as partial:
        partial.write_bytes(content)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def as_plain(value: Any) -> Any:
    """Return what JSON can hold: arrays become lists, paths text, and NaN None."""
    if isinstance(value, Path):
        return str(value)
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): as_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(path: Path, content: dict[str, Any]) -> None:
    write_text(path, json.dumps(as_plain(content), indent=1) + "\n")


def check_version(content: Any, newest: int, path: Path) -> None:
    version = content.get("format_version") if isinstance(content, dict) else None
    if not isinstance(version, int):
        raise UsageError(f"{path} was not written by lspnet: it has no format version.")
    if version > newest:
        raise UsageError(
            f"{path} has format version {version}, and this lspnet reads up to {newest}. "
            "Upgrade lspnet."
        )


def read_json(path: Path, newest: int) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except ValueError as error:
        raise Damaged(
            f"{path} is damaged ({error}). Restore it, or run again in a new folder."
        ) from error
    check_version(content, newest, path)
    return content


def _as_text(cell: Any) -> Any:
    """Keep a spreadsheet from running a name as a formula."""
    if not isinstance(cell, str) or not cell.lstrip(" ").startswith(tuple("=+-@\t\r")):
        return cell
    return cell if cell[1:].replace(".", "", 1).isdigit() and cell[0] == "-" else f"'{cell}"


def write_table(path: Path, table: Any) -> None:
    """Write a DataFrame as `write_csv` does."""
    write_csv(path, list(table), zip(*(table[name].tolist() for name in table), strict=True))


def csv_lines(rows: Iterable[Sequence[Any]], delimiter: str = ",") -> str:
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
    writer.writerows(map(_as_text, row) for row in rows)
    return text.getvalue()


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    content = csv_lines(chain([header], rows))
    # Spreadsheets take a file without a byte-order mark for the local code page.
    write_bytes(path, content.encode("utf-8" if content.isascii() else "utf-8-sig"))
