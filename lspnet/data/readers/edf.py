"""What MNE does not tell of an EDF or BDF file: its true length, and the times of its records."""

import io
import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from lspnet.errors import UsageError

from ..clock import Clock
from ..limits import check_size
from ..recording import Event

_ANNOTATION = re.compile(rb"([+-]\d+(?:\.\d*)?)(?:\x15(\d+(?:\.\d*)?))?\x14([^\x00]*)\x14\x00")


@dataclass(frozen=True)
class Header:
    path: Path
    n_bytes: int
    is_discontinuous: bool
    record_seconds: float
    n_records: int  # that the file holds
    signal_bytes: list[int]  # in one record
    is_annotation: list[bool]
    labels: list[str]
    units: list[str]
    start: datetime | None  # None if the header gives no valid one

    @property
    def has_several_rates(self) -> bool:
        pairs = zip(self.signal_bytes, self.is_annotation, strict=True)
        return len({size for size, is_annotation in pairs if not is_annotation}) > 1


def read_header(path: Path) -> Header:
    def text(field: bytes) -> str:
        return field.decode("latin1").strip("\0 ").replace(",", ".")

    with path.open("rb") as file:
        fixed = file.read(256)
        n_signals = int(text(fixed[252:256]))
        fields = file.read(256 * n_signals)
    n_bytes, size = 256 * (n_signals + 1), path.stat().st_size
    stated, held, signal_bytes = int(text(fixed[236:244])), -1, []
    if size >= n_bytes:
        counts = [int(text(fields[216 * n_signals + 8 * i :][:8])) for i in range(n_signals)]
        signal_bytes = [count * (3 if fixed[0] == 0xFF else 2) for count in counts]
        held = (size - n_bytes) // sum(signal_bytes)
    if held < max(stated, 0):  # a recorder that was stopped leaves -1, which means unknown
        raise UsageError(
            f"{path} is truncated: it holds {max(held, 0)} of its {stated} records. Copy it again, "
            "or read what is left with MNE and save that."
        )
    labels = [text(fields[16 * i :][:16]) for i in range(n_signals)]
    is_annotation = [label in ("EDF Annotations", "BDF Annotations") for label in labels]
    is_discontinuous, seconds = fixed[195:197] == b"+D", float(text(fixed[244:252]))
    units = [text(fields[96 * n_signals + 8 * i :][:8]) for i in range(n_signals)]
    layout = (n_bytes, is_discontinuous, seconds, held, signal_bytes, is_annotation)
    return Header(path, *layout, labels, units, _start(text(fixed[168:176]), text(fixed[176:184])))


def _start(date: str, time: str) -> datetime | None:
    try:
        day, month, year, hours, minutes, seconds = map(int, re.split(r"[.:]", f"{date}.{time}"))
        midnight = datetime(year + (1900 if year >= 85 else 2000), month, day, tzinfo=UTC)
    except ValueError:
        return None
    return midnight + timedelta(hours=hours, minutes=minutes, seconds=seconds)


def for_mne(header: Header) -> Path | io.BytesIO:
    """Return the file, or a copy in memory if its start time is one that MNE refuses."""
    with header.path.open("rb") as file:
        start = file.read(184)
        if re.fullmatch(rb"([01]\d|2[0-3])\.[0-5]\d\.[0-5]\d", start[176:]):
            return header.path
        check_size(header.path, 5 * header.path.stat().st_size)
        time = f"{header.start:%H.%M.%S}" if header.start else "00.00.00"
        return io.BytesIO(start[:176] + time.encode() + file.read())


def read_annotations(header: Header, encoding: str | None) -> tuple[np.ndarray, list[Event]]:
    """The start of each record, and the events, in real time since the first record."""
    edges = np.cumsum([0, *header.signal_bytes])
    records = np.memmap(header.path, np.uint8, "r", header.n_bytes, (header.n_records, edges[-1]))
    signals = [slice(*edges[i : i + 2]) for i in np.flatnonzero(header.is_annotation)]
    starts, entries = [], []
    for record in records:
        found = _ANNOTATION.findall(b"".join(record[s].tobytes() + b"\0" for s in signals))
        starts.append(float(found[0][0]) if found else np.nan)  # the first keeps the time
        entries += found
    first = float(np.nan_to_num(starts[0]))
    return np.array(starts) - first, [
        Event(_decoded(text, encoding), None, float(onset) - first, float(duration or 0))
        for onset, duration, texts in entries
        for text in texts.split(b"\x14")
        if text.strip()
    ]


def _decoded(text: bytes, encoding: str | None) -> str:
    try:
        return text.decode(encoding or "utf-8").strip()
    except UnicodeDecodeError:
        return text.decode("latin1").strip()


def clock_of(header: Header, starts: np.ndarray, sfreq: float, n_samples: int) -> Clock:
    if np.isnan(starts).any():
        raise UsageError(
            f"{header.path} is discontinuous (EDF+D), but not every record tells its time, so the "
            "gaps are unknown. Export it again."
        )
    follows = abs(np.diff(starts) - header.record_seconds) < 0.5 / sfreq
    records = np.flatnonzero(np.r_[True, ~follows])
    return Clock(records * (n_samples // len(starts)), starts[records], 1 / sfreq, n_samples)
