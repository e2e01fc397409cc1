"""Output for the terminal. Names from users' files are printed as text, never as markup."""

import re
import shlex
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.table import Table

if TYPE_CHECKING:
    from lspnet.report.page import Page


def printable(text: str) -> str:
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


def command_line(words: Sequence[str]) -> str:
    """Quote for this system's shell. cmd.exe would keep single quotes."""
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)


def _encodable(text: str) -> str:
    encoding = sys.stdout.encoding or "utf-8"
    return printable(text).encode(encoding, "backslashreplace").decode(encoding)


def say(text: str) -> None:
    print(_encodable(text), flush=True)


def warn(text: str) -> None:
    print(f"Warning: {printable(text)}", file=sys.stderr, flush=True)


def show_pairs(rows: Sequence[Sequence[str]]) -> None:
    for title, text in rows:
        say(f"{title:<10}{text}")


def show_table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    from lspnet.report.page import format_cell

    table = Table(box=None, pad_edge=False)
    for title in header:
        table.add_column(_encodable(title), overflow="fold")
    for row in rows:
        table.add_row(*(_encodable(format_cell(cell)) for cell in row))
    width = None if sys.stdout.isatty() else 200
    Console(markup=False, highlight=False, emoji=False, width=width).print(table)


def show_page(page: "Page", folder: Path) -> None:
    """A page's verdict and tables."""
    for section in page.sections:
        if section.header and not section.is_detail:
            say(f"\n{section.title}")
            show_table(section.header, section.rows)
            for text in section.warnings:
                say(f"Note: {text}")
    say(f"\n{page.headline}\n{page.verdict}\nReport: {folder / 'report.html'}")
