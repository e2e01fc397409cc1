"""What each column of a table is: by its title, or without one by its content and place."""

import re

import numpy as np

from lspnet.errors import UsageError, unknown

from ..config import DataConfig
from .cells import Cells

STATE_TITLES = r"labels?|class|condition|target|y|state|(sleep)?stage|eyedetection"
# A column's role, by its title in lower case without punctuation or a unit in brackets.
_ROLES = {
    "time": r"(unix|lsl|elapsed)?(time|zeit|temps|tiempo|t)(stamps?)?(formatted|m?s|sec|\d+hz)?"
    r"|seconds?|secs?|m?s|date(time)?",
    "index": r"(sample|row|frame|package|packet)?(index|idx|id|no|nr|num|number|count|counter)"
    r"|samples?|rows?|n|(trial|epoch)(id|no|number)?|unnamed\d*|",
    "marker": r"(markers?|events?|triggers?|stim|stimulus|status|annotations?)"
    r"(channel|id|code|value|type)?\d*|markervalueint|elements|" + STATE_TITLES,
    "subject": r"(subject|participant|patient)(id)?",
    "session": r"(session|run)(id)?",
    "auxiliary": r".*aux.*|(acc|accel|accelerometer|gyro|ppg|digital|analog|battery|other|notused"
    r"|[hv]?eog|ecg|ekg|emg).*",
}
# The EEG follows the counter in BrainFlow's rows. The place of the clock tells the board: Muse,
# Crown, Ganglion, Unicorn, Cyton, and Cyton with Daisy.
_BRAINFLOW_CHANNELS = {5: 4, 6: 4, 9: 8, 13: 4, 17: 8, 22: 8, 30: 16}
_UNIX_SECONDS = 1e9


def title_key(title: str) -> str:
    return re.sub(r"[\[(].*?[\])]|[\W_]", "", title.casefold())


def _role(title: str) -> str:
    key = title_key(title)
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, key)), "signal")


def _is_ramp(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return len(steps) > 6 and bool(np.all(steps >= 0) and np.mean(steps > 0) > 0.5)


def _is_counter(values: np.ndarray) -> bool:
    """It may wrap around, skip a lost packet, or count in twos or once for two samples."""
    steps = np.diff(values)
    if len(steps) < 20 or not np.all(values == values.round()):
        return False
    return bool(np.isin(steps, (0, 1, 2)).mean() > 0.9 and np.mean(steps > 0) > 0.4)


def _is_clock(values: np.ndarray) -> bool:
    return bool(values.min() > _UNIX_SECONDS and np.mean(np.diff(values) >= 0) > 0.9)


def looks_like_markers(values: np.ndarray) -> bool:
    given = values[np.isfinite(values)]
    return len(values) > 50 and 1 < len(set(given)) <= 12 and bool(np.all(given == given.round()))


def _is_empty(numbers: np.ndarray, is_text: np.ndarray) -> bool:
    return bool(np.isnan(numbers).all() and not is_text.any())


def _by_content(cells: Cells, index: int, role: str) -> str:
    numbers, is_text = cells.parse(index)
    if _is_empty(numbers, is_text):
        return role if role == "marker" else "empty"
    later = map(cells.parse, range(index + 1, len(cells.columns)))
    if cells.header and index and not cells.header[index] and all(_is_empty(*c) for c in later):
        is_sparse = np.mean(np.nan_to_num(numbers) != 0) < 0.5
        return "marker" if is_sparse or looks_like_markers(numbers) else role
    if role != "signal" or len(cells.columns) == 1:
        return role
    if is_text.sum() > np.isfinite(numbers).sum():
        is_dated = re.search(r"\d:\d\d:\d\d", str(cells.columns[index][is_text.argmax()]))
        return "time" if is_dated else "text" if cells.header else "marker"
    is_electrode = re.fullmatch(r"(?i)[acfinopt]{1,3}(\d\d?|z)", cells.name(index))
    if index < 2 and _is_ramp(numbers) and not is_electrode:
        return "index" if np.all(np.diff(numbers) == 1) else "time"
    if _is_clock(numbers):
        return "clock"
    if cells.header:
        return role
    if index == 0 and _is_counter(numbers):
        return "counter"
    return "marker" if np.isnan(numbers).mean() > 0.5 else role


def _apply_device_layout(cells: Cells, roles: list[str]) -> None:
    """OpenBCI's first files and BrainFlow's have no header, and more than EEG in a row."""
    signals = [index for index, role in enumerate(roles) if role == "signal"]
    clock = roles.index("clock") if "clock" in roles else -1
    last = max((index for index, role in enumerate(roles) if role != "empty"), default=0)
    if "OpenBCI" in cells.preamble:
        stated = re.search(r"Number of channels = (\d+)", cells.preamble)
        fitting = [n for n in (4, 8, 16) if n <= len(signals)]
        n_channels = int(stated[1]) if stated else max(fitting, default=len(signals))
    elif roles[0] in ("counter", "index") and clock >= last - 1:
        n_channels = _BRAINFLOW_CHANNELS.get(clock, len(signals))
        if clock < last:
            roles[last] = "marker"
    else:
        return
    for index in signals[n_channels:]:
        roles[index] = "auxiliary" if roles[index] == "signal" else roles[index]


def column_roles(cells: Cells, config: DataConfig) -> list[str]:
    titles = cells.header or []
    by_title = [_role(title) for title in titles] or ["signal"] * len(cells.columns)
    roles = [_by_content(cells, index, role) for index, role in enumerate(by_title)]
    if not titles:
        _apply_device_layout(cells, roles)
    keys = [title_key(title) for title in titles]
    wanted = config.marker or (config.labels if config.label_values is None else None)
    if not wanted and "markervalueint" in keys:  # Emotiv's other marker columns describe this one
        wanted = titles[keys.index("markervalueint")]
    if wanted:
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
