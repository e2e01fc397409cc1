"""A CSV file that grows row by row, and loses none to a kill."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from lspnet.errors import UsageError
from lspnet.storage import csv_lines


class GrowingTable:
    """Goes on below the rows of an earlier run, if that had the same columns."""

    def __init__(self, path: Path, header: Sequence[str]) -> None:
        self.path, titles = path, csv_lines([header]).encode()
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("a+b") as file:
            size = file.tell()
            file.seek(0)
            if size and file.read(len(titles)) != titles:
                raise UsageError(f"{path} holds another table. Nothing was changed. Set output.")
            file.seek(max(0, size - 1))
            is_cut_short = file.read(1) != b"\n"
        self._write(b"\n" * is_cut_short if size else titles)

    def append(self, rows: Sequence[Sequence[Any]]) -> None:
        self._write(csv_lines(rows).encode())

    def _write(self, content: bytes) -> None:
        with self.path.open("ab") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
