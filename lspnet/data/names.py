"""Matching the names of channels, events and subjects as people write them."""

import re
from collections.abc import Callable, Iterable, Sequence

from lspnet.errors import UsageError, unknown

from .recording import Event

_NEW_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_TYPE = re.compile(r"^(eog|emg|ecg|seeg|ecog|dbs|resp|temp|sao2|bio|misc) (?=\S)")  # as in EDF+
_DECORATION = re.compile(r"^EEG[ _-]+(?=\S)|[ _-](REF|LE|AVG)$|\.+$", re.IGNORECASE)


def clean_channel(name: str) -> str:
    """`C3..` and `EEG C3-REF` become `C3`."""
    return _DECORATION.sub("", name.strip()) or name


def channel_key(name: str) -> str:
    """Also without the prefixes of headsets, as in `EEG.AF3` and `RAW_TP9`, or a unit."""
    key = re.sub(r" ?[\[(][uμmn]?v[\])]$", "", clean_channel(name).casefold())
    return re.sub(r"^(eeg\.|raw_)(?=.)", "", key)


def electrode_keys(names: Sequence[str]) -> list[str]:
    """Also give T3 to T6 their new names, unless the list has both, as depth electrodes may."""
    plain = [channel_key(name) for name in names]
    renamed = [re.sub(r"\bt[3-6]\b", lambda old: _NEW_NAMES[old[0]], key) for key in plain]
    return renamed if len(set(renamed)) == len(set(plain)) else plain


def column_key(title: str) -> str:
    """`Start time (s)` becomes `start_time`."""
    return re.sub(r"\s*[\[(]s(ec)?[\])]$", "", title.strip().casefold()).replace(" ", "_")


def clean_channels(names: Sequence[str]) -> list[str]:
    """Cleaned names, except where two channels would then be the same."""
    keys = [channel_key(name) for name in names]
    return [
        clean_channel(name) if keys.count(key) == 1 else name
        for name, key in zip(names, keys, strict=True)
    ]


def _hits(wanted: Sequence[str], available: Sequence[str]) -> list[list[int]]:
    """For each name, the channels that answer to it under the strictest rule that any does."""
    keys = [channel_key(name) for name in available]
    rules: list[tuple[Sequence[str], Callable[[str], str]]] = [
        (available, str),
        (keys, channel_key),
        (electrode_keys(available), lambda name: electrode_keys([name])[0]),
        # A model may know the first of two copies by the number that MNE gave it.
        ([f"{key}-0" for key in keys], channel_key),
        ([_TYPE.sub("", key) for key in keys], lambda name: _TYPE.sub("", channel_key(name))),
    ]

    def hits(name: str) -> list[int]:
        for others, key_of in rules:
            if (key := key_of(name)) in others:
                return [index for index, other in enumerate(others) if other == key]
        return []

    return [hits(name) for name in wanted]


def channel_places(wanted: Sequence[str], available: Sequence[str]) -> list[int | None]:
    return [hits[0] if len(hits) == 1 else None for hits in _hits(wanted, available)]


def find_channels(wanted: Sequence[str], available: Sequence[str], where: str) -> list[int]:
    picks = []
    for name, hits in zip(wanted, _hits(wanted, available), strict=True):
        if not hits:
            raise UsageError(f"{where}: {unknown('channel', name, clean_channels(available))}")
        if len(hits) > 1:
            raise UsageError(
                f"{where}: several channels answer to '{name}' "
                f"({', '.join(available[i] for i in hits)}). Give the full name, or rename them."
            )
        picks.append(hits[0])
    if len(set(picks)) < len(picks):
        raise UsageError(f"A channel is named twice in {list(wanted)}. Name each once.")
    return picks


def event_matches(event: Event, wanted: str) -> bool:
    """By name in any case, by code, by the number of BrainVision's `Stimulus/S  1`, or by tags.

    As in MNE, `left` and `left/tone` both find `tone/left`.
    """
    names = {event.label, event.code or event.label}
    if stimulus := re.fullmatch(r"(?:Stimulus/)?(S\s*(\d+))", event.label):
        names |= {stimulus[1], str(int(stimulus[2]))}
    key, label = wanted.strip().casefold().removesuffix(".0"), event.label.casefold()
    has_tags = event.role == "class" and "n/a" not in (key, label) and not key.isdecimal()
    is_tagged = has_tags and set(key.split("/")) <= set(label.split("/"))
    return is_tagged or key in {name.casefold() for name in names}


def subject_matches(subject: str, wanted: str) -> bool:
    """By name, or by number: 1 finds `S001` and `sub-01`."""
    number = re.fullmatch(r"\D*(\d+)", subject)
    if number and wanted.isdecimal():
        return int(number[1]) == int(wanted)
    return wanted.casefold() in (subject.casefold(), subject.casefold().removeprefix("sub-"))


def natural_order(names: Iterable[str]) -> list[str]:
    """The distinct names, with 2 before 10."""

    def key(name: str) -> list[tuple[int, str]]:
        parts = re.split(r"(^-\d+$|\d+)", name)
        return [(int(p), "") if i % 2 else (0, p.casefold()) for i, p in enumerate(parts)]

    return sorted(sorted(set(names)), key=key)
