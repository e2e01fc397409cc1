"""CSV, TSV, text and spreadsheets: a sample a row with a marker column, or a trial a row."""

import re
from itertools import compress
from pathlib import Path

import numpy as np

from lspnet.errors import UsageError

from ..config import DataConfig
from ..meaning.events import marker_events
from ..meaning.units import unit_in_title
from ..recording import Event, Recording, numbered_channels
from .cells import Cells, read_cells
from .columns import STATE_TITLES, column_roles, looks_like_markers, title_key
from .stamps import set_times

_BESIDE_EEG = ("auxiliary", "counter", "clock")
_RATE = re.compile(
    r"(?i)\b(?:sampl\w*[ _]*(?:rate|freq\w*)|sampling(?=:)|sfreq|srate|fs)\b"
    r"[^\d\n]{0,12}(\d+(?:[.,]\d+)?)\s*(k?)"
)


def read(path: Path, config: DataConfig) -> Recording:
    cells = read_cells(path, config, config.variable)
    roles = column_roles(cells, config)
    signals = [index for index, role in enumerate(roles) if role == "signal"]
    if not signals:
        raise UsageError(f"{path} has no column of samples. Move it away, or narrow data.path.")
    markers = cells.texts(roles.index("marker")) if "marker" in roles else None
    stated = _RATE.search(cells.preamble)
    sfreq = float(stated[1].replace(",", ".")) * (1000 if stated[2] else 1) if stated else None
    if _has_a_trial_a_row(cells, roles, signals, markers, config):
        is_target = bool(config.target) and markers is not None  # which may be missing
        labels = [text or "n/a" for text in markers or []] if is_target else markers
        recording = _trials(cells, roles, signals, labels, sfreq)
    else:
        recording = _continuous(cells, roles, markers, sfreq, config)
    recording.notes += cells.notes
    recording.options_used |= {"marker", "table"}
    recording.options_used |= (
        {"variable"} if path.suffix.lower() == ".xlsx" else {"decimal", "encoding"}
    )
    recording.options_used |= {"labels"} if config.label_values is None else set()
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
    if {"time", "clock"} & set(roles) or "OpenBCI" in cells.preamble or len(signals) < 8:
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
    # Columns that are no EEG stay, for a user or a saved model that asks for them.
    kept = [
        i
        for i, role in enumerate(roles)
        if role == "signal" or (role in _BESIDE_EEG and not cells.parse(i)[1].any())
    ]
    samples = np.stack([cells.numbers(index) for index in kept])
    is_eeg = [roles[index] == "signal" for index in kept]
    # Mind Monitor gives an event a row of its own, without samples.
    is_sample = ~(np.isnan(samples[is_eeg]).all(0) & (np.array(markers or [""]) != ""))
    recording = Recording(samples[:, is_sample], sfreq, _names(cells, roles, kept), is_eeg)
    recording.state_units([unit_in_title(name) for name in recording.names])
    if not cells.header:
        _refuse_unnamed_markers(cells, [index for index in kept if roles[index] == "signal"])
    set_times(recording, cells, roles, is_sample, config.sfreq)
    for role in ("subject", "session"):
        if role in roles and len(ids := set(cells.texts(roles.index(role)))) > 1:
            raise UsageError(f"{cells.path} holds {len(ids)} {role}s. Save a file for each.")
        if role in roles:
            setattr(recording, f"{role}s", ids.pop())
    if markers:
        rate, title = recording.sfreq or 1.0, title_key(cells.name(roles.index("marker")))
        may_be_states = bool(re.fullmatch(STATE_TITLES, title) or config.target)
        recording.events += marker_events(list(compress(markers, is_sample)), rate, may_be_states)
        places = np.cumsum(is_sample)
        recording.events += [
            Event(markers[i], None, places[i] / rate) for i in np.flatnonzero(~is_sample)
        ]
    return recording


def _names(cells: Cells, roles: list[str], kept: list[int]) -> list[str] | None:
    if cells.header:
        return [cells.name(index) for index in kept]
    if all(roles[index] == "signal" for index in kept):
        return None
    channels = iter(numbered_channels(len(kept)))
    return [next(channels) if roles[i] == "signal" else f"{roles[i]} {i + 1}" for i in kept]


def _refuse_unnamed_markers(cells: Cells, signals: list[int]) -> None:
    for index in signals if len(signals) > 1 else []:
        if looks_like_markers(cells.numbers(index)):
            raise UsageError(
                f"{cells.path} has no header, and column {index + 1} looks like markers. "
                f"Set data.marker={index + 1}, or add a header that names the columns."
            )
