"""The annotations of seizure and sleep sets that are no plain table of events."""

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from lspnet.errors import UsageError

from ..config import DataConfig
from ..meaning.events import class_events
from ..meaning.sleep import is_unscored, sleep_stage
from ..meaning.times import DAY, best_reading, time_of_day
from ..recording import Event, Recording
from .study import Join, Study
from .text import read_text

BACKGROUND = "background"
SEIZURE_LISTS = r"()(.*-summary|seizures-list-.*)\.txt"
_EPOCHS = (30.0, 20.0)  # seconds
_LONGEST_OVERRUN = 1.0  # seconds
_CLOCK = r"(\d\d?)[.:] ?(\d\d)[.:] ?(\d\d)"


def seizure_class(label: str) -> str:
    """Name the codes of SzCORE and of Temple University's two-class files."""
    if re.fullmatch(r"(?i)seiz|sz([_-].*)?", label):
        return "seizure"
    return BACKGROUND if label.casefold() == "bckg" else label


def stages_by_line(labels: list[str], recording: Recording, window: float | None) -> list[Event]:
    """Return an event for each scoring epoch, or none if the labels do not fill the recording.

    Bare numbers stay as they are, because 4 and 5 mean different stages in different sets.
    """
    lengths = [*_EPOCHS, *filter(None, [window])]
    misfits = [abs(recording.seconds / length - len(labels)) for length in lengths]
    if min(misfits) > 1 + 0.002 * len(labels):
        return []
    length = lengths[int(np.argmin(misfits))]
    is_named = any(sleep_stage(label) and not label.isdecimal() for label in labels)
    # Labels that were meant for the events or the whole file could fit the length by accident.
    if not is_named and (len(labels) < 2 or class_events(recording)):
        return []
    is_title = is_named and not sleep_stage(labels[0]) and not is_unscored(labels[0])
    if is_title and len(labels) > recording.seconds / length and labels.count(labels[0]) == 1:
        recording.notes.append(f"'{labels[0]}' above its stages was taken for a title")
        labels = labels[1:]
    return [
        Event(
            is_named and sleep_stage(label) or label,
            label,
            index * length,
            length,
            "note" if is_unscored(label) else "class",
        )
        for index, label in enumerate(labels)
    ]


def read_sleep_xml(path: Path, config: DataConfig) -> list[Event]:
    """Read NSRR's format. Arousals and the like are classes only if data.events names them."""
    text = read_text(path, config.encoding).strip()
    try:
        if "<!ENTITY" in text:
            raise ValueError("it defines entities")
        events = []
        for scored in ElementTree.fromstring(text).iter("ScoredEvent"):
            name = (scored.findtext("EventConcept") or "").partition("|")[0].strip()
            times = [float(scored.findtext(tag) or "nan") for tag in ("Start", "Duration")]
            stage = sleep_stage(name)
            events.append(
                Event(stage or name, name, times[0], times[1], "class" if stage else "note")
            )
    except (ElementTree.ParseError, ValueError) as error:
        raise UsageError(f"{path} is not valid XML of events ({error}). Copy it again.") from error
    if not any(event.label for event in events):
        raise UsageError(f"{path} has no ScoredEvent with an EventConcept. Give NSRR's XML.")
    return events


class SeizureList:
    """CHB-MIT's summary, which gives seconds, or Siena's list, which gives clock times."""

    def __init__(self, path: Path, config: DataConfig, study: Study) -> None:
        text, self.path = read_text(path, config.encoding), path
        heads = list(re.finditer(r"(?i)File\s+Name:\s*(\S+)", text))
        ends = [head.start() for head in heads[1:]] + [len(text)]
        self.entries = [text[head.end() : end] for head, end in zip(heads, ends, strict=False)]
        lines = [1 + text.count("\n", 0, head.start()) for head in heads]
        self.join = Join(path, {"file": [head[1] for head in heads]}, lines, study)

    def events(self, recording: Recording, file: Path) -> list[Event] | None:
        """Return the file's seizures, or None if it is not listed."""
        if not (rows := self.join.rows_of(file, None) or self._mistyped(recording, file)):
            return None
        if person := re.fullmatch(r"(?i)seizures-list-(.+)", self.path.stem):
            recording.subjects = recording.subjects or person[1]
        events = []
        for row in rows:
            self.join.take(row, file)
            times = self._times(self.entries[row], recording)
            if len(times) % 2 or (times[1::2] < times[::2]).any():
                raise UsageError(
                    f"{self.path}, line {self.join.lines[row]}: a seizure lacks its start or its "
                    "end, or ends before it starts. Correct the times."
                )
            for start, stop in times.reshape(-1, 2).tolist():
                if stop > recording.seconds + _LONGEST_OVERRUN:
                    recording.notes.append(
                        f"a seizure in {self.path.name} reaches past its end, so the time from "
                        f"{start:g} s on is left out"
                    )
                    events.append(Event("bad_times", None, start, stop - start))
                else:
                    events.append(
                        Event("seizure", None, start, min(stop, recording.seconds) - start)
                    )
        return events

    def _mistyped(self, recording: Recording, file: Path) -> list[int]:
        """Return the rows of a name with a letter O for a zero, or no number, if one file fits."""
        names, files = self.join.names["file"], self.join.study.subjects

        def fits(name: str, other: Path) -> bool:
            listed, own = (text.casefold().replace("o", "0") for text in (name, other.stem))
            return listed == own or (listed.endswith(("-", "_")) and own.startswith(listed))

        if not (rows := [row for row, name in enumerate(names) if fits(name, file)]):
            return []
        unlisted = [other for other in files if not self.join.rows_of(other, None)]
        if any(other != file and fits(names[row], other) for other in unlisted for row in rows):
            return []
        recording.notes.append(f"it was taken for {names[rows[0]]} in {self.path.name}")
        return rows

    def _times(self, entry: str, recording: Recording) -> np.ndarray:
        edge = r"(?im)^\W*(?:Seizure\s*\d*\s*)?(?:Start|End)\s+Time:\s*"
        if not (clocks := re.findall(edge + _CLOCK, entry)):
            return np.array(re.findall(edge + r"(\d+(?:\.\d+)?)", entry), float)
        listed = re.findall(r"(?i)Registration\s+start\s+time:\s*" + _CLOCK, entry)
        origins = {"": float(np.array(listed[0], int) @ [3600, 60, 1])} if listed else {}
        if (
            recording.start
            and abs((own := time_of_day(recording.start)) - origins.get("", -DAY)) > 1
        ):
            origins = {"count from the start in its header": own} | origins
        if not origins:
            raise UsageError(f"{self.path} does not say when {recording.name} started. Add that.")
        times = np.array(clocks, int) @ [3600, 60, 1]
        return best_reading({how: (times - at) % DAY for how, at in origins.items()}, recording)
