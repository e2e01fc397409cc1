"""Numbers as targets: where a trial's value stands, how it is read, and what could be one."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from lspnet.errors import UsageError, listing
from lspnet.grouping import is_pure, numbered

from ..names import column_key
from ..recording import Event, Recording
from .classes import is_missing

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_NO_TARGETS = re.compile(
    r"(onset|duration|sample|start|stop|end|offset|time|start_time|end_time|stop_time|timestamp|"
    r"seconds)(_.?ms.?)?|sfreq|fs|srate|tmin|(participant|subject|session|patient)s?(_id)?|id|run"
)


def target_text(name: str, recording: Recording, event: Event, row: int = 0) -> str | None:
    """Return the cell of one trial, or None if there is no such column."""
    key = column_key(name)
    if recording.labels_are_target:
        return event.label
    if key in event.columns:
        return event.columns[key]
    values = recording.columns.get(key)
    return values[row] if isinstance(values, list) else values


def no_such_target(name: str, recording: Recording) -> UsageError:
    return UsageError(
        f"data.target names {name}, which is no array or column of {recording.name}, of its events "
        f"or of its participants. These hold numbers: {listing(possible_targets(recording))}. "
        "Name one of them, or give a table with that column in data.labels."
    )


def is_unknown(text: str) -> bool:
    return is_missing(text, of_a_person=True)


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text.strip().replace("\N{MINUS SIGN}", "-")))


def read_numbers(texts: Sequence[str], what: str, decimal: str | None) -> np.ndarray:
    """Read the cells of a whole study. An empty one becomes NaN."""
    texts = [text.strip().replace("\N{MINUS SIGN}", "-") for text in texts]
    values = {text: text.replace(",", ".") for text in texts if text}
    is_target = what.startswith("data.target")
    if odd := [t for t, v in values.items() if not (is_number(t) and np.isfinite(float(v)))]:
        raise UsageError(
            f"{what} holds {listing(map(repr, odd), 5)}, which is no finite number. Correct it, or "
            f"write n/a where the value is missing.{' Classes belong in data.labels.' * is_target}"
        )
    commas = [text for text in values if "," in text]
    could_group = all(map(_THOUSANDS.fullmatch, commas)) or any("." in text for text in values)
    if commas and (decimal == "." or (could_group and not decimal)):
        fix = "Set data.decimal=',' for decimals, or write" if is_target else "Write"
        raise UsageError(
            f"{what} holds {commas[0]}, whose comma may mark decimals or thousands. {fix} the "
            "numbers without separators."
        )
    return np.array([float(values.get(text, "nan")) for text in texts])


def _are_numbers(texts: Iterable[str]) -> bool:
    known = {text for text in set(texts) if not is_unknown(text)}
    return bool(known) and all(map(_NUMBER.fullmatch, known))


def numeric_columns(columns: Mapping[str, Sequence[str] | str]) -> list[str]:
    return [
        title
        for title, cells in columns.items()
        if title
        and not _NO_TARGETS.fullmatch(title)
        and _are_numbers([cells] if isinstance(cells, str) else cells)
    ]


def possible_targets(recording: Recording) -> list[str]:
    titles = dict.fromkeys(title for event in recording.events for title in event.columns)
    of_events = {t: [event.columns.get(t, "") for event in recording.events] for t in titles}
    found = numeric_columns({**recording.columns, **of_events})
    if recording.class_order:  # its codes have names, so they are classes
        codes = [event.code for event in recording.events]
        found = [title for title in found if recording.columns.get(title) != codes]
    return list(dict.fromkeys([*found, *recording.personal_numbers]))


def refuse_measurements(names: list[str], y: np.ndarray, owners: np.ndarray) -> None:
    """Refuse classes that look like a measured number: many values, of which many are rare.

    The codes and frequencies of a speller are many too, but they are about equally common.
    """
    if len(names) < 5 or not _are_numbers(names) or set(names) == set(owners):
        return
    is_personal = len(set(owners)) > 1 and is_pure(owners, y).all()
    holders = np.unique(numbered(owners), return_index=True)[1] if is_personal else slice(None)
    counts = np.bincount(y[holders], minlength=len(names))
    are_whole = all(re.fullmatch(r"[-+]?\d+", name) for name in names)
    are_rare, are_uneven = np.mean(counts == 1) >= 0.25, counts.std() > 0.5 * counts.mean()
    if (are_rare and len(names) > 10 * are_whole) or (
        are_uneven and len(names) > 10 + 10 * are_whole
    ):
        raise UsageError(
            f"The labels look like a measured number: they take {len(names)} values, such as "
            f"{listing(names[:: len(names) // 4][:4])}. To predict it, name its array or column in "
            "data.target, as in data.target=y. If they are classes, list them in data.events."
        )
