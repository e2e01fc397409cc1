"""How format 1 chose the events and subjects of a file, so that its runs can resume.

``DataConfig.former_rules`` selects these rules. It also switches off what the readers have learned
since: gaps in EDF+, inherited BIDS tables, EEGLAB's event types and MOABB's shifted onsets.
"""

import re
from dataclasses import replace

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
