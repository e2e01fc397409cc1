"""Joins the trials of many recordings, and checks them."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from lspnet.errors import UsageError, listing

from ..config import DataConfig, as_list, refuse_idle_options
from ..ledger import Ledger
from ..limits import GB
from ..meaning.classes import one_spelling
from ..meaning.equipment import differences
from ..meaning.numbers import read_numbers, refuse_measurements
from ..meaning.units import channel_amplitudes, odd_amplitudes
from ..names import (
    channel_key,
    electrode_keys,
    find_channels,
    natural_order,
    subject_matches,
)
from ..preparation import shared
from ..recording import Recording
from ..scratch import ScratchRows
from ..trials import InputSpec, ReadingLog, Trials
from .epoching import Cut, Cutter
from .joining import join
from .screening import screen, without_rejected
from .tabulating import for_each_trial, trial_table

_SAMPLED_TRIALS = 20  # of each file, for its amplitude
_MAX_JOINED_BYTES = GB // 4  # more goes to scratch space


def assemble(
    recordings: Iterable[Recording],
    config: DataConfig,
    target: InputSpec | None,
    needs_labels: bool,
    ledger: Ledger | None = None,
) -> Trials:
    ledger, amplitudes = ledger or Ledger(), {}
    cutter = Cutter(config, target, needs_labels)
    cuts: list[tuple[Recording, Cut]] = []
    dropped: Counter[str] = Counter()
    notes: dict[str, list[str]] = {}
    n_events = n_bytes = n_rows = 0
    first_rows = []
    scratch: ScratchRows | None = None
    used: set[str] = {"step"} if config.window or target else set()
    used |= {"decimal"} if config.target else set()
    for recording in recordings:
        cut = cutter.cut(recording)
        used |= recording.options_used
        n_events, dropped = n_events + cut.n_events, dropped + cut.dropped
        for note in recording.notes:
            notes.setdefault(note, []).append(recording.name)
        _account(ledger, recording, cut)
        if len(cut.x):  # the samples are let go, so that only one file is in memory at a time
            some = cut.x[:: max(1, len(cut.x) // _SAMPLED_TRIALS)]
            amplitudes[recording.name] = channel_amplitudes(some, cut.spec)
            first_rows.append(n_rows)
            cuts.append((replace(recording, samples=np.zeros((0,) * recording.samples.ndim)), cut))
            n_bytes += 4 * math.prod(cut.x.shape)
            if len(cuts) > 1:
                scratch = _settle(cuts, scratch, n_bytes > _MAX_JOINED_BYTES)
        n_rows += len(recording.samples) if recording.is_epoched else len(cut.x)
    warnings = [f"{listing(files, 3)}: {note}." for note, files in notes.items()]
    warnings += differences({recording.name: cut.equipment for recording, cut in cuts})
    if words := sorted(cutter.taken_for_missing - {"", "n/a", "nan"}):
        warnings.append(
            f"The label {listing(words)} was taken for a missing value. If it is a class, name all "
            "classes in data.events."
        )
    warnings += odd_amplitudes(amplitudes)

    for name in [] if target or not cuts else as_list(config.channels) or []:
        if not {channel_key(name), *electrode_keys([name])} & cutter.electrodes:
            find_channels([name], cuts[0][0].names, "data.channels")  # it was only interpolated
    refuse_idle_options(config, used | ({"tmin", "tmax"} if target else set()))

    labels = [label for _, cut in cuts for label in cut.labels]
    spelled: dict[str, str] = {}
    if not (cutter.classes or config.target):
        spelled, doubts = one_spelling(filter(None, labels))
        labels, warnings = [label and spelled[label] for label in labels], warnings + doubts
    missing = [name for name in cutter.classes if name not in labels and not config.target]
    if not cuts or (missing and not target):
        reasons = listing(f"{n} × {reason}" for reason, n in dropped.items())
        raise UsageError(
            f"No trial was found{f' for {listing(missing)}' if missing else ''}. The data has the "
            f"events {listing(natural_order(cutter.labels_seen))}; dropped: {reasons}. "
            f"{' '.join([*ledger.warnings(), ''])}"
            "Check data.events, data.subjects, data.tmin and data.tmax."
        )
    order = [*cutter.classes, *(name for r, _ in cuts for name in r.class_order)]
    y, class_names = _read_labels([label or "" for label in labels], order, config)

    x, spec = join(cuts, config, warnings, scratch)
    spec = replace(spec, unit=cutter.unit)
    if not target:
        spec = replace(spec, preparation=shared([cut.spec.preparation for _, cut in cuts]))
    spans = {
        r.name: [s._replace(label=spelled.get(s.label, s.label)) for s in cut.spans]
        for r, cut in cuts
        if cut.spans
    }
    table, confounds = trial_table(cuts, first_rows, config)
    log = ReadingLog(n_events, dropped, warnings, ledger, spans=spans)
    trials = Trials(x, y, spec, class_names, table, config.target, confounds, log)
    if needs_labels and not order and config.name == "files":
        owners = np.where(trials.subjects == "", trials.files, trials.subjects)
        refuse_measurements(class_names, y, owners)
    for wanted in as_list(config.subjects) or []:
        if not any(subject_matches(subject, wanted) for subject in set(trials.subjects)):
            raise UsageError(f"Subject {wanted} has no trials here. Check data.subjects.")
    trials = screen(trials, config, is_for_training=not target)
    return trials if target else without_rejected(trials)


def _read_labels(
    labels: list[str], order: list[str], config: DataConfig
) -> tuple[np.ndarray, list[str]]:
    """Return the numbers of data.target, or else the indices of the classes and their names."""
    if config.target:
        return read_numbers(labels, f"data.target={config.target}", config.decimal), []
    present = set(filter(None, labels))
    class_names = [n for n in dict.fromkeys([*order, *natural_order(present)]) if n in present]
    index = {name: i for i, name in enumerate(class_names)}
    return np.array([index.get(label, -1) for label in labels]), class_names


def _settle(
    cuts: list[tuple[Recording, Cut]], scratch: ScratchRows | None, is_large: bool
) -> ScratchRows | None:
    """Take in the newest cut, which may hold its file open: into memory, or into scratch space.

    A cut that went there keeps the rows of its signals in place of its samples.
    """
    if not is_large:
        for _, cut in cuts[-2:]:
            cut.x = cut.x[:]
        return None
    unsettled, scratch = cuts[-1:] if scratch else cuts, scratch or ScratchRows()
    for _, cut in unsettled:
        (n_trials, n_channels, n_times), first = cut.x.shape, scratch.n_rows
        at_once = max(1, 2**23 // (n_channels * n_times))
        for start in range(0, n_trials, at_once):
            scratch.append(cut.x[start : start + at_once].reshape(-1, n_times))
        cut.x = np.arange(first, scratch.n_rows).reshape(n_trials, n_channels)
    return scratch


def _account(ledger: Ledger, recording: Recording, cut: Cut) -> None:
    """Enter a file and its people."""
    losses = (reason for reason, _ in cut.dropped.most_common(1))
    reason = recording.why_unlabelled or f"gave no trial ({next(losses, 'it has no events')})"
    if len(cut.x):
        ledger.use("files", recording.name)
    else:
        ledger.skip("files", recording.name, reason)
    ids = recording.subjects or []
    for subject in set(for_each_trial(ids, cut).tolist() if ids else []):
        ledger.use("people", subject)
    for subject in [ids] if isinstance(ids, str) else set(ids):
        ledger.skip("people", subject, reason)
