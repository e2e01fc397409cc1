"""How older formats chose the events and subjects of a file, so that their runs can resume.

``DataConfig.former_rules`` selects the rules of format 1. It also switches off what the readers
have learned since: gaps in EDF+, inherited BIDS tables, EEGLAB's event types and MOABB's shifted
onsets. It and ``format_2_rules`` both switch off the loose matching of ids and classes, the origins
of times, one label for each window, split FIF files, converted units and interpolation.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path, PureWindowsPath

from lspnet.data.names import subject_matches
from lspnet.data.recording import Event, Recording

FORMER_SUBJECT = re.compile(
    r"(?i)(?<![a-z0-9])(sub-[a-z0-9]+|(?:subject|subj|sub|participant|patient|chb|s|p)[ _-]?\d+)"
)


def apply_former_rules(recording: Recording) -> Recording:
    """Keep every channel, ignore breaks, and take every event for a class unless it is bad."""
    recording.clock = None
    if not recording.is_epoched:
        recording.events = [
            replace(event, role="bad") if _was_bad(event) else event
            for event in recording.events
            if event.role not in ("break", "note")
            and not event.label.startswith("New Segment")
            and (event.label != "0" or not event.duration)
        ]
    return recording


def _was_bad(event: Event) -> bool:
    name = event.label.casefold()
    is_marked = name.startswith(("bad_", "bad ", "edge "))
    return is_marked or (event.code is None and name in ("bad", "boundary"))


def keep_format_2_classes(recording: Recording) -> None:
    recording.events = [
        replace(event, role="class") if event.label.startswith("DC Correction") else event
        for event in recording.events
    ]


def released_group(ids: Mapping[str, list[str]], labels: list[str], file: Path) -> str:
    """Return the label in participants.tsv whose id is written exactly as in the file's name."""
    by_id = dict(zip(ids["subject"], labels, strict=True))
    return by_id.get(file.name.partition("_")[0], "").removeprefix("n/a")


def released_rows(columns: Mapping[str, list[str]], file: Path, subject: str | None) -> list[int]:
    """Return the rows of an events table that were taken to be this file's."""

    def column(*titles: str) -> list[str]:
        return next((columns[title] for title in titles if title in columns), [])

    own = PureWindowsPath(str(file.absolute()).casefold())
    if files := column("file", "filename", "file_name", "path", "recording"):
        paths = (PureWindowsPath(name.casefold()) for name in files)
        return [
            row
            for row, path in enumerate(paths)
            if path.name in (own.name, own.stem) and path.parts[-2:-1] in ((), (own.parent.name,))
        ]
    subjects = column("subject", "participant", "participant_id", "subject_id")
    rows = range(len(next(iter(columns.values()))))
    return [
        r for r in rows if len(set(subjects)) < 2 or subject_matches(subject or "", subjects[r])
    ]
