"""CSV, TSV and text: a sample a row with a marker column, or a trial a row."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from lspnet.errors import UsageError, unknown

from ..config import DataConfig
from ..recording import Event, Recording
from .arrays import marker_events
from .cells import Cells, read_cells

# A column's role, by its title in lower case without punctuation or a unit in brackets.
_ROLES = {
    "time": r"(unix|lsl|elapsed)?(time|zeit|temps|tiempo|t)(stamps?)?(formatted|m?s|sec|\d+hz)?"
    r"|seconds?|secs?|m?s|date(time)?",
    "index": r"(sample|row|frame|package|packet)?(index|idx|id|no|nr|num|number|count|counter)"
    r"|samples?|rows?|n|(trial|epoch)(id|no|number)?|unnamed\d*|",
    "marker": r"(markers?|events?|triggers?|stim|stimulus|status|annotations?)"
    r"(channel|id|code|value|type)?\d*|labels?|class|condition|target|y",
    "subject": r"(subject|participant|patient)(id)?",
    "session": r"(session|run)(id)?",
    "auxiliary": r".*aux.*|(acc|accel|accelerometer|gyro|ppg|digital|analog|battery|other|notused"
    r"|[hv]?eog|ecg|ekg|emg).*",
}
_RATE = re.compile(
    r"(?i)\b(?:sampl\w*[ _]*(?:rate|freq\w*)|sfreq|srate|fs)\b[^\d\n]{0,12}(\d+(?:[.,]\d+)?)\s*(k?)"
)
_USUAL_RATES = (
    *(100, 125, 128, 160, 200, 220, 240, 250, 256, 300, 400),
    *(500, 512, 600, 1000, 1024, 1200, 2000, 2048, 2400, 4096, 5000),
)


def _role(title: str) -> str:
    key = re.sub(r"[\[(].*?[\])]|[\W_]", "", title.casefold())
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, key)), "signal")


def _is_ramp(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return len(steps) > 6 and bool(np.all(steps >= 0) and np.mean(steps > 0) > 0.5)


def _roles(cells: Cells, config: DataConfig) -> list[str]:
    titles = cells.header or []
    roles = [_role(title) for title in titles] or ["signal"] * len(cells.columns)
    for index, role in enumerate(roles):
        numbers, is_text = cells.parse(index)
        if np.isnan(numbers).all() and not is_text.any():
            roles[index] = "empty" if role != "marker" else role
        elif role == "signal" and len(roles) > 1 and is_text.sum() > np.isfinite(numbers).sum():
            roles[index] = "text" if titles or "marker" in roles else "marker"
        elif role == "signal" and len(roles) > 1 and index < 2 and _is_ramp(numbers):
            roles[index] = "index" if np.all(np.diff(numbers) == 1) else "time"
    if wanted := config.marker or config.labels:
        names = [cells.name(index).casefold() for index in range(len(roles))]
        if wanted.casefold() not in names:
            raise UsageError(f"{cells.path}: {unknown('column', wanted, titles or names)}")
        roles = ["text" if role == "marker" else role for role in roles]
        roles[names.index(wanted.casefold())] = "marker"
    markers = [i for i, role in enumerate(roles) if role == "marker"]
    if len(used := [i for i in markers if set(cells.texts(i)) - {"", "0"}]) > 1:
        # `Y` is a channel in some caps, so it gives way to any other candidate.
        for index in [i for i in used if cells.name(i).casefold() == "y"]:
            roles[index] = "signal"
            used.remove(index)
    if len(used) > 1:
        raise UsageError(
            f"{cells.path} has several marker columns ({', '.join(map(cells.name, used))}). "
            "Name one in data.marker."
        )
    return ["empty" if r == "marker" and i not in used else r for i, r in enumerate(roles)]


def read(path: Path, config: DataConfig) -> Recording:
    cells = read_cells(path, config)
    roles = _roles(cells, config)
    signals = [index for index, role in enumerate(roles) if role == "signal"]
    if not signals:
        raise UsageError(f"{path} has no column of samples. Move it away, or narrow data.path.")
    markers = cells.texts(roles.index("marker")) if "marker" in roles else None
    stated = _RATE.search(cells.preamble)
    sfreq = float(stated[1].replace(",", ".")) * (1000 if stated[2] else 1) if stated else None
    if _has_a_trial_a_row(cells, roles, signals, markers, config):
        recording = _trials(cells, roles, signals, markers, sfreq)
    else:
        recording = _continuous(cells, roles, markers, sfreq, config)
    recording.notes += cells.notes
    return recording


def _has_a_trial_a_row(
    cells: Cells,
    roles: list[str],
    signals: list[int],
    markers: list[str] | None,
    config: DataConfig,
) -> bool:
    if config.table != "auto":
        return config.table == "trials"
    if "time" in roles or len(signals) < 8:
        return False
    stems = {re.sub(r"-?[\d.,]+", "", cells.name(index)).casefold() for index in signals}
    if len(stems) > 1 or re.match(r"ch|e[ex]g|e$", stems.pop()):
        return False
    # Numbered columns may be channels or times. Labels that change row by row settle it.
    if markers and "" not in markers:
        n_changes = sum(a != b for a, b in zip(markers, markers[1:], strict=False))
        if n_changes > len(markers) / 4 or len(signals) > 64 or len(markers) < 2 * len(signals):
            return True
    elif len(cells.line_numbers) > 20 * len(signals):
        return False
    raise UsageError(
        f"{cells.path} has {len(cells.line_numbers)} rows of {len(signals)} numbers, and a row "
        "could be a trial or a sample. Set data.table=trials or data.table=continuous; "
        "data.marker names the column of labels, by title or number."
    )


def _trials(
    cells: Cells,
    roles: list[str],
    signals: list[int],
    labels: list[str] | None,
    sfreq: float | None,
) -> Recording:
    if labels and "" in labels:
        raise UsageError(
            f"{cells.path}, line {cells.line_numbers[labels.index('')]}: the trial has no label. "
            "Label or remove it."
        )
    numbered = {re.sub(r"^[^\d-]*", "", cells.name(index)): index for index in signals}
    if len(numbered) == len(signals) and all(number.isdecimal() for number in numbered):
        signals = [numbered[number] for number in sorted(numbered, key=int)]  # t10 follows t9
    samples = np.stack([cells.numbers(index) for index in signals], 1)[:, None]
    ids = {f"{r}s": cells.texts(roles.index(r)) for r in ("subject", "session") if r in roles}
    return Recording(samples, sfreq, events=[Event(label) for label in labels or []], **ids)  # type: ignore


def _continuous(
    cells: Cells,
    roles: list[str],
    markers: list[str] | None,
    sfreq: float | None,
    config: DataConfig,
) -> Recording:
    kept = [i for i, role in enumerate(roles) if role == "signal"]
    kept += [
        i for i, role in enumerate(roles) if role == "auxiliary" and not cells.parse(i)[1].any()
    ]
    samples = np.stack([cells.numbers(index) for index in kept])
    names = [cells.name(index) for index in kept] if cells.header else None
    recording = Recording(
        samples, sfreq or config.sfreq, names, [roles[i] == "signal" for i in kept]
    )
    if not cells.header:
        _refuse_unnamed_markers(cells, kept)
    if recording.sfreq is None and "time" in roles:
        recording.sfreq = _rate_from_times(cells, roles.index("time"), recording.notes)
    for role in ("subject", "session"):
        if role in roles and len(ids := set(cells.texts(roles.index(role)))) > 1:
            raise UsageError(f"{cells.path} holds {len(ids)} {role}s. Save a file for each.")
        if role in roles:
            setattr(recording, f"{role}s", ids.pop())
    if markers:
        recording.events = marker_events(markers, recording.sfreq or 1.0)
    return recording


def _refuse_unnamed_markers(cells: Cells, kept: list[int]) -> None:
    for index in kept if len(kept) > 1 else []:
        values = cells.numbers(index)
        if len(values) > 50 and 1 < len(set(values)) <= 12 and np.all(values == values.round()):
            raise UsageError(
                f"{cells.path} has no header, and column {index + 1} looks like markers. "
                f"Set data.marker={index + 1}, or add a header that names the columns."
            )


def _rate_from_times(cells: Cells, index: int, notes: list[str]) -> float | None:
    times, is_text = cells.parse(index)
    title = cells.name(index).casefold()
    if is_text.mean() > 0.5:
        stamps = pd.to_datetime(pd.Series(cells.columns[index]), errors="coerce", format="mixed")
        times = (stamps - stamps.min()).dt.total_seconds().to_numpy()
    rows = np.flatnonzero(np.isfinite(times))
    if len(rows) < 2 or not (step := np.polyfit(rows, times[rows] - times[rows[0]], 1)[0]) > 0:
        return None
    in_ms = re.search(r"(?<![a-z])ms\b|milli|timems", title) or times[rows[0]] > 1e11
    if not in_ms and step > 0.1:
        return None  # sample numbers or milliseconds: the user has to say
    rate = (1000 if in_ms else 1) / step
    if (n_gaps := int((np.diff(times[rows]) > max(25 * step, step * rate / 4)).sum())) > 0:
        raise UsageError(
            f"{cells.path}: the time stamps have {n_gaps} gaps, so the rate cannot be taken from "
            "them. Give data.sfreq."
        )
    # Clocks drift and stamps are rounded, so a rate next to a usual one is that one.
    usual = min(_USUAL_RATES, key=lambda candidate: abs(candidate - rate))
    if abs(usual - rate) < 0.005 * usual:
        return float(usual)
    notes.append(f"the rate of {rate:.5g} Hz comes from the time stamps; data.sfreq overrides it")
    return float(f"{rate:.5g}")
