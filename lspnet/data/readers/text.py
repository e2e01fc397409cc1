"""Decodes text files as people save them, and spreadsheets as text."""

import codecs
import zipfile
from pathlib import Path

from lspnet.errors import UsageError, listing, unknown

from ..config import DataConfig
from ..limits import MAX_TEXT_BYTES, check_archive, check_size

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
GUESSED_ENCODING = "not UTF-8, so read as Windows-1252; if names look wrong, set data.encoding"


def read_text(path: Path, encoding: str | None, notes: list[str] | None = None) -> str:
    """The text with plain newlines. A guess at a code page is added to ``notes``."""
    check_size(path, path.stat().st_size, MAX_TEXT_BYTES)
    content = path.read_bytes()
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:4096]
    if not marked and head.count(0) > len(head) // 4:  # digits and commas in UTF-16
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(marked or encoding or "utf-8")
    except (UnicodeDecodeError, LookupError) as error:
        if marked or encoding:
            raise UsageError(
                f"{path} is not valid {marked or encoding} ({error}). It may be truncated; "
                "otherwise check data.encoding."
            ) from error
        # Numbers are the same in every code page, so a wrong guess can only garble names.
        text = content.decode("cp1252", errors="backslashreplace")
        if notes is not None:
            notes.append(GUESSED_ENCODING)
    if "\0" in text.rstrip("\0"):
        raise UsageError(f"{path} is not a text file. Give it the suffix of its real format.")
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")
    return text.rstrip("\0\x1a")


def read_table_text(
    path: Path, config: DataConfig, notes: list[str], sheet: str | None = None
) -> str:
    """A spreadsheet becomes tab-separated text, so that one parser serves both."""
    if path.suffix.lower() != ".xlsx":
        return read_text(path, config.encoding, notes)
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        check_archive(path, archive)
    with path.open("rb") as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        if sheet and sheet not in book.sheetnames:
            raise UsageError(f"{path}: {unknown('data.variable', sheet, book.sheetnames)}")
        texts = {
            name: "\n".join(
                "\t".join("" if cell is None else " ".join(str(cell).split()) for cell in row)
                for row in book[name].iter_rows(values_only=True)
            )
            for name in ([sheet] if sheet else book.sheetnames)
        }
    filled = [name for name, text in texts.items() if text.strip()]
    if len(filled) > 1:
        raise UsageError(f"{path} has the sheets {listing(filled)}. Name one in data.variable.")
    return texts[filled[0]] if filled else ""
