"""Cuts one recording into trials, and accounts for every event that does not become one."""

from collections import Counter
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from lspnet.errors import UsageError, listing

from ..cleaning import Cleaning
from ..config import DataConfig, as_list
from ..limits import check_memory
from ..meaning.classes import is_missing
from ..meaning.equipment import UNSTATED, equipment_of
from ..meaning.events import class_events
from ..meaning.intervals import with_background, without_overlaps
from ..meaning.numbers import is_unknown, no_such_target, target_text
from ..meaning.timeline import Timeline
from ..names import (
    clean_channels,
    column_key,
    electrode_keys,
    event_matches,
    subject_matches,
)
from ..recording import Event, LazySamples, Recording
from ..trials import InputSpec, MappedTrials, Span
from .conform import model_times, resample, same_rate
from .interpolation import SCALP
from .matching import Matcher


@dataclass
class Cut:
    """The trials of one recording."""

    x: Any
    spec: InputSpec
    labels: list[str | None]
    origins: np.ndarray  # which ready-cut trial each came from; 0 in a continuous recording
    onsets: np.ndarray
    n_events: int
    dropped: Counter[str]
    events: list[Event]  # of each trial
    pieces: np.ndarray  # how many breaks of the recording lie before each
    spans: list[Span] = field(default_factory=list)  # of the events that were cut into windows
    equipment: dict[str, str] = field(default_factory=dict)


class Cutter(Matcher):
    """Cuts recordings alike: at one rate, and for a trained model if ``target`` is given."""

    def __init__(self, config: DataConfig, target: InputSpec | None, needs_labels: bool) -> None:
        super().__init__(config, target)
        self.needs_labels, self.needs_value = needs_labels and not config.target, needs_labels
        self.classes = config.classes_by_name
        named = [code for codes in self.classes.values() for code in codes]
        if (name := config.background) and named and name not in named:
            self.classes = {**self.classes, name: [*self.classes.get(name, []), name]}
        self.cleaning = target.cleaning if target else Cleaning.of(config)
        for option, given in asdict(Cleaning.of(config)).items():
            if given not in (None, False, kept := getattr(self.cleaning, option)):
                raise UsageError(
                    f"The model was trained with data.{option}={kept or 'null'}, and repeats that. "
                    f"Leave out data.{option}."
                )
        self.labels_seen: Counter[str] = Counter()
        self.taken_for_missing: set[str] = set()

    def cut(self, recording: Recording) -> Cut:
        if isinstance(recording.samples, LazySamples):
            recording.samples = recording.samples.whole()
        recording, picks, sfreq = self._matched(self.prepared(recording))
        assert self.sfreq
        cut_up = self._crop if recording.is_epoched else self._epoch
        cut = cut_up(recording, picks, sfreq, self.sfreq)
        cut.equipment = equipment_of(recording, picks, sfreq)
        if not self.target:
            reference = cut.equipment["reference"].replace(UNSTATED, "")
            cut.spec = replace(cut.spec, reference=reference)
        return cut

    def label_of_all(self, recording: Recording) -> str:
        """Return the class or number that belongs to a whole recording, or an empty one."""
        return self._label(recording, self._folder_event(recording), Counter()) or ""

    def _spec(self, recording: Recording, picks: list[int], n_times: int, tmin: float) -> InputSpec:
        assert self.sfreq is not None
        names = clean_channels(recording.names)
        eeg = [n for i, n in enumerate(names) if not recording.is_eeg or recording.is_eeg[i]]
        picked = tuple(names[i] for i in picks)
        types, keys = [recording.kinds[i] for i in picks], electrode_keys(picked)
        places = [recording.positions[key].tolist() for key in keys if key in recording.positions]
        preparation = recording.preparation
        suffix = recording.equipment.get("file format", ".fif")
        if preparation and not suffix.startswith(".fif"):
            # A header tells of the amplifier, and a bipolar montage lacks components by design.
            is_cleaned = preparation.lacks_components and suffix == ".set"
            preparation = replace(preparation, band=None, lacks_components=is_cleaned)
        return self.target or InputSpec(
            ch_names=picked,
            sfreq=self.sfreq,
            n_times=n_times,
            tmin=tmin,
            source_ch_names=tuple(eeg if set(picked) <= set(eeg) else names),
            source_n_times=recording.samples.shape[-1] if recording.is_epoched else n_times,
            source_tmin=(recording.tmin or 0.0) if recording.is_epoched else tmin,
            cleaning=self.cleaning,
            types=() if set(types) <= set(SCALP) else tuple(types),
            positions=tuple(map(tuple, places)) if len(places) == len(picks) else (),
            preparation=preparation,
        )

    def _cleaning_of_trials(self, recording: Recording, first: float, n_times: int) -> Cleaning:
        """Return what ready-cut trials still have to pass. They are at the model's rate."""
        if recording.cleaning not in (None, Cleaning(), self.cleaning):
            recording.notes.append("it was read with other filters or another baseline")
        cleaning = Cleaning() if recording.cleaning == self.cleaning else self.cleaning
        if not self.target or not (wanted := self.target.preparation) or self.cleaning.baseline:
            return cleaning
        own = recording.preparation and recording.preparation.baseline
        if own and not wanted.baseline:
            recording.notes.append("it has a baseline, and the training data had none")
        if not wanted.baseline or (own and np.allclose(own, wanted.baseline)):
            return cleaning
        repeated = replace(cleaning, baseline=[*wanted.baseline])
        start, stop = repeated.baseline_samples(first, self.target.sfreq)
        if start >= 0 and stop <= n_times:
            return repeated
        span = " to ".join(f"{edge:g}" for edge in wanted.baseline)
        recording.notes.append(f"it does not hold the baseline of the training data, {span} s")
        return cleaning

    def _classify(self, event: Event, dropped: Counter[str]) -> str | None:
        self.labels_seen[event.label] += 1
        if not self.classes:
            if is_missing(event.label) and self.needs_labels:
                dropped["has no label"] += 1
                self.taken_for_missing.add(event.label)
                return None
            return event.label
        names = [
            n for n, codes in self.classes.items() if any(event_matches(event, c) for c in codes)
        ]
        if len(names) > 1:
            raise UsageError(f"data.events puts '{event.label}' in {listing(names)}. Choose one.")
        if not names:
            dropped[f"event {event.label} is not in data.events"] += 1
        return names[0] if names else None

    def _label(
        self, recording: Recording, event: Event, dropped: Counter[str], row: int = 0
    ) -> str | None:
        """Return the class, or with data.target the text of the value. None drops the event."""
        label, name = self._classify(event, dropped), self.config.target
        if label is None or not name:
            return label
        if (text := target_text(name, recording, event, row)) is None:
            raise no_such_target(name, recording)
        if is_unknown(text) and self.needs_value:
            dropped[f"has no value of {name}"] += 1
            return None
        return "" if is_unknown(text) else text

    def _labels_by_folder(self, recording: Recording) -> bool:
        if self.config.label_from != "auto":
            return self.config.label_from == "folder"
        usable = class_events(recording)
        if self.config.window and not recording.is_epoched:
            usable = [e for e in usable if e.duration]
        has_markers = any(event.role not in ("break", "note") for event in recording.events)
        if column_key(self.config.target or "?") in recording.columns and not usable:
            return not (self.classes and has_markers)
        if recording.has_event_table or (self.config.background and not self.config.labels):
            return False
        return not usable and not (self.classes and has_markers)

    def _folder_event(self, recording: Recording, duration: float = 0.0) -> Event:
        if recording.folder is None and self.needs_labels:
            if self.config.window and (marks := class_events(recording)):
                raise UsageError(
                    f"The events of {recording.name} ({listing({e.label: 0 for e in marks}, 5)}) "
                    "have no durations, so they label no window. Give them durations, or cut "
                    "trials with data.tmin and data.tmax in place of data.window."
                )
            raise UsageError(
                f"{recording.name} has no labels or events. Name them with data.labels, "
                "data.marker or data.events_file, or put the files in a folder for each class."
            )
        return Event(recording.folder or "", duration=duration)

    def _window_starts(self, n_times: int, n_window: int, sfreq: float) -> np.ndarray:
        default = max(1, n_window // 2) if self.target else n_window
        step = max(1, round(self.config.step * sfreq)) if self.config.step else default
        return np.arange(0, n_times - n_window + 1, step)

    def _crop(self, recording: Recording, picks: list[int], native: float, sfreq: float) -> Cut:
        samples, config = recording.samples, self.config
        recording.options_used |= {"tmin", "tmax"}
        events = recording.events
        if self._labels_by_folder(recording):
            events = [self._folder_event(recording)] * len(samples)
        elif not events and self.target:
            events = [Event("")] * len(samples)
        dropped: Counter[str] = Counter()
        labels = [self._label(recording, event, dropped, row) for row, event in enumerate(events)]
        keep = np.array([label is not None for label in labels], bool)
        if isinstance(recording.subjects, list) and (wanted := as_list(config.subjects)):
            asked = [any(subject_matches(s, w) for w in wanted) for s in recording.subjects]
            dropped["subject is not in data.subjects"] += int((keep & ~np.array(asked)).sum())
            keep &= asked
        rows = np.flatnonzero(keep)

        if not same_rate(native, sfreq):
            samples, channels = (
                resample(samples[:, picks], native, sfreq, causal=self.cleaning.causal),
                list(range(len(picks))),
            )
        else:
            channels = picks
        first = recording.tmin or 0.0
        if self.target:
            origin = recording.tmin
            if config.tmin is not None:
                origin = first + self.target.tmin - config.tmin
            elif origin is None and samples.shape[-1] > self.target.n_times:
                origin = self.target.source_tmin
            times = model_times(self.target, samples.shape[-1], origin, recording.name)
        else:
            times = self.stretch(recording, first, samples.shape[-1], sfreq)
        first = self.target.tmin - times.start / sfreq if self.target else first
        cleaning = self._cleaning_of_trials(recording, first, samples.shape[-1])
        if cleaning.filters or cleaning.baseline:
            check_memory(f"Filtering {recording.name}", 24 * samples.size, _FEWER_TRIALS)
            samples = cleaning.of_trials(samples[:, channels], first, sfreq, recording.name)
            channels = list(range(len(picks)))
        x: Any = MappedTrials(samples, rows, channels, times)
        if not isinstance(samples, np.memmap) or config.window:
            check_memory(f"The trials of {recording.name}", 8 * np.prod(x.shape), _FEWER_TRIALS)
            x = x[:]
        onsets = np.full(len(rows), np.nan) if recording.starts is None else recording.starts[rows]
        onsets = onsets + times.start / sfreq
        if config.window and not self.target:
            n_window = max(1, round(config.window * sfreq))
            starts = self._window_starts(x.shape[-1], n_window, sfreq)
            if not len(starts):
                raise UsageError(
                    f"data.window={config.window:g} is longer than the "
                    f"{x.shape[-1] / sfreq:g} s trials. Shorten it."
                )
            x, rows = _windows(x, starts, n_window), rows.repeat(len(starts))
            onsets = np.add.outer(onsets, starts / sfreq).ravel()
        spec = self._spec(recording, picks, x.shape[-1], first + times.start / sfreq)
        names, kept = [labels[i] for i in rows], [events[i] for i in rows]
        return Cut(x, spec, names, rows, onsets, len(events), +dropped, kept, 0 * rows)

    def stretch(self, recording: Recording, first: float, n_times: int, sfreq: float) -> slice:
        """The samples from data.tmin up to, and not including, data.tmax."""
        tmin, tmax = self.config.tmin, self.config.tmax
        start = 0 if tmin is None else round((tmin - first) * sfreq)
        stop = n_times if tmax is None else round((tmax - first) * sfreq)
        if not 0 <= start < stop <= n_times:
            raise UsageError(
                f"{recording.name} runs from {first:g} to {first + n_times / sfreq:g} s. "
                "Keep data.tmin and data.tmax inside that stretch."
            )
        return slice(start, stop)

    def _epoch(self, recording: Recording, picks: list[int], native: float, sfreq: float) -> Cut:
        config, target = self.config, self.target
        timeline = Timeline(recording, native, sfreq, self.cleaning.settling(native, sfreq))
        samples = np.asarray(recording.samples[picks], np.float32)
        samples = resample(samples, native, sfreq, timeline.native_breaks, self.cleaning.causal)
        samples = self.cleaning.filtered(samples, sfreq, timeline.breaks)
        n_total = samples.shape[-1]
        whole = (bool(target) and not self.classes) or self._labels_by_folder(recording)
        if whole:
            span = self.stretch(recording, 0, n_total, sfreq)
            length = (span.stop - span.start) / sfreq
            events = [Event(self._folder_event(recording).label, None, span.start / sfreq, length)]
        else:
            events = with_background(recording, config.background, native)
            recording.options_used |= {"background"} if config.window or target else set()

        slides = whole if target else bool(config.window)
        tmin = 0.0 if whole or slides else config.tmin
        if whole or not slides:
            recording.options_used |= {"tmin", "tmax"}
        tmin = (target.tmin if target else 0.0) if tmin is None else tmin
        if target:
            n_window = target.n_times
        elif config.window or whole:
            n_window = max(1, round((config.window or events[0].duration) * sfreq))
        elif config.tmax is None or config.tmax <= tmin:
            raise UsageError(
                f"{recording.name} is continuous, with the events "
                f"{listing(dict.fromkeys(e.label for e in events))}. Say which stretch after an "
                "event is a trial, for example data.tmin=0 data.tmax=1. `lspnet inspect` helps."
            )
        else:
            n_window = max(1, round((config.tmax - tmin) * sfreq))

        cleaning = target.as_continuous().cleaning if target else self.cleaning
        before, after = cleaning.baseline_samples(target.tmin if target else tmin, sfreq)
        dropped: Counter[str] = Counter()
        labels: list[str | None] = []
        starts, kept = [], []
        labelled = ((event, self._label(recording, event, dropped)) for event in events)
        named = [(event, label) for event, label in labelled if label is not None]
        if slides:
            named, n_cut = without_overlaps(named, sfreq)
            if n_cut:
                recording.notes.append(
                    "where events of two classes overlap, the shorter one counts"
                )
        for event, label in named:
            if not np.isfinite(event.onset):
                dropped["has no onset, or lies in a gap"] += 1
                continue
            onset = round(event.onset * sfreq)
            candidates = [onset + round(tmin * sfreq)]
            if slides:
                stretches = timeline.unbroken(onset, onset + round(event.duration * sfreq))
                candidates = [
                    a + s for a, b in stretches for s in self._window_starts(b - a, n_window, sfreq)
                ]
                dropped["shorter than one window"] += not candidates
            for start in candidates:
                first, last = start + min(0, before), start + max(n_window, after)
                if fault := timeline.fault(first, last, n_total, start if slides else onset):
                    dropped[fault] += 1
                else:
                    starts.append(start)
                    labels.append(label)
                    kept.append(event)
        firsts = np.array(starts, int)
        x = _windows(samples[None], firsts, n_window)
        if cleaning.baseline:
            x -= _windows(samples[None], firsts + before, after - before).mean(-1, keepdims=True)
        spec = self._spec(recording, picks, n_window, tmin)
        onsets, pieces = timeline.seconds(firsts), timeline.breaks.searchsorted(firsts, "right")
        spans = [Span(name, *timeline.span(e)) for e, name in named if slides and e.onset >= 0]
        return Cut(x, spec, labels, 0 * firsts, onsets, len(events), +dropped, kept, pieces, spans)


_FEWER_TRIALS = "Pick fewer data.channels, shorten the trials or raise data.step."


def _windows(x: np.ndarray, starts: np.ndarray, n_window: int) -> np.ndarray:
    """(n, n_channels, n_times) to (n × n_starts, n_channels, n_window)."""
    if not len(starts):
        return np.zeros((0, x.shape[1], n_window), np.float32)
    check_memory("The trials", 8 * len(starts) * x[..., :n_window].size, _FEWER_TRIALS)
    windows = np.lib.stride_tricks.sliding_window_view(x, n_window, -1).swapaxes(1, 2)
    return windows[:, starts].reshape(-1, x.shape[1], n_window)
