"""The table of `lspnet predict`: a row for each trial, or for each window along a recording."""

from collections.abc import Iterator, Mapping
from itertools import chain
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lspnet.along.context import unbroken
from lspnet.along.decisions import apart_from_rejected, time_columns, with_rejected
from lspnet.along.events import Course
from lspnet.along.sliding import Undecided, slide
from lspnet.along.windows import step_samples
from lspnet.data.config import refuse_idle_options
from lspnet.data.cutting.assemble import assemble
from lspnet.data.cutting.epoching import Cutter
from lspnet.data.loading import Opened, open_source
from lspnet.data.meaning.numbers import read_numbers
from lspnet.data.recording import Recording
from lspnet.data.trials import Trials
from lspnet.errors import UsageError, listing, warn
from lspnet.grouping import numbered
from lspnet.progress import Progress
from lspnet.stages.guard import REASONS

from .answers import Answer, channel_warning
from .fitted import Fitted, channel_column

if TYPE_CHECKING:
    import pandas as pd


class Predicted(NamedTuple):
    """The rows of one recording, or of some trials."""

    columns: dict[str, Any]
    course: Course
    recording: Recording | None = None  # if the model slid over it
    undecided: tuple[Undecided, ...] = ()


def predictions(
    model: Fitted, source: Any, options: Mapping[str, Any], progress: Progress
) -> Iterator[Predicted]:
    """Slide over continuous recordings, unless ``options`` names events."""
    opened = open_source(source, options, model.spec)[0]
    first = next(opened.recordings)
    opened = opened._replace(recordings=chain([first], opened.recordings))
    if first.is_epoched or opened.config.events:
        yield _of_trials(model, opened.trials(model.spec, needs_labels=False))
    else:
        yield from _along(model, opened, progress)


def _along(model: Fitted, opened: Opened, progress: Progress) -> Iterator[Predicted]:
    config, spec = opened.config, model.spec
    cutter, used = Cutter(config, spec, needs_labels=False), {"step", "tmin", "tmax", "background"}
    step, notes = step_samples(config.step or model.along.step, spec), dict[str, list[str]]()
    for recording in opened.recordings:
        used |= recording.options_used
        if recording.is_epoched:
            yield _of_trials(model, assemble([recording], config, spec, needs_labels=False))
            continue
        recording = cutter.prepared(recording)
        slid = slide(recording, cutter, step, model.answer, REASONS, progress)
        n_windows = len(slid.outputs)
        if len(slid.some_windows) and (message := model.amplitude_warning(slid.some_windows)):
            warn(f"{recording.name}: {message}")
        if message := channel_warning(slid.is_bad, spec.ch_names, model.guard.repairs):
            warn(f"{recording.name}: {message}")
        if spans := [f"{a:.6g}–{b:.6g} s ({why})" for a, b, why in slid.undecided]:
            recording.notes.append(f"there is no decision at {listing(spans, 8)}")
        if not n_windows:
            recording.notes.append(f"it holds no usable window of {slid.course.length:g} s")
        for note in recording.notes:
            notes.setdefault(note, []).append(recording.name)
        opened.ledger.use("files", recording.name)
        label: Any = cutter.label_of_all(recording)
        label = (
            read_numbers([label], f"data.target={config.target}", config.decimal)[0]
            if config.target
            else label
        )
        columns = {
            "file": np.full(n_windows, recording.name),
            **({"subject": np.full(n_windows, recording.subjects)} if recording.subjects else {}),
            **time_columns(slid.course),
            **({"label": np.full(n_windows, label)} if label != "" else {}),
            **channel_column(model, Answer(slid.outputs, slid.is_bad, np.zeros(n_windows))),
            **_decided(model, slid.outputs, slid.course, slid.rejected),
        }
        yield Predicted(columns, slid.course, recording, tuple(slid.undecided))
    refuse_idle_options(config, used)
    for text in [f"{listing(files, 3)}: {note}." for note, files in notes.items()] + opened.close():
        warn(text)


def _decided(
    model: Fitted, outputs: np.ndarray, course: Course, rejected: np.ndarray
) -> dict[str, Any]:
    if n_rejected := rejected.sum():
        warn(f"{n_rejected} trials exceed data.reject. The column rejected marks them.")
    columns = model.along.columns(outputs, course, model.target)
    return with_rejected(columns, rejected if model.spec.cleaning.reject else None)


def _of_trials(model: Fitted, trials: Trials) -> Predicted:
    trials.warn_of_losses()
    files, firsts, counts = np.unique(trials.files, return_index=True, return_counts=True)
    for file, first, count in zip(files, firsts, counts, strict=True):
        if message := model.amplitude_warning(trials.x[first : first + min(count, 200)]):
            warn(f"{file}: {message}")
    spec, context, is_timed = trials.spec, model.along.context, np.isfinite(trials.onsets)
    if context.seconds and not is_timed.all():
        raise UsageError(
            f"This model uses context={context.direction}, and these trials have no times. Give "
            "continuous recordings or an array start, or call model.predict for single trials."
        )
    pieces = numbered(trials.files, trials.subjects, trials.sessions, np.asarray(trials.pieces))
    order = np.lexsort((trials.onsets, pieces))
    rejected = np.concatenate([spec.cleaning.rejects(x) for x in trials.batches()])[order]
    stretches = unbroken(trials.onsets[order], pieces[order], context.gap)
    length = spec.n_times / spec.sfreq
    course = Course(
        trials.onsets[order], apart_from_rejected(stretches, rejected), length, context.step
    )
    answer = model.answer(trials.x)
    if message := channel_warning(answer.is_bad, spec.ch_names, model.guard.repairs):
        warn(message)
    if n_useless := np.count_nonzero(answer.reasons):
        warn(f"{n_useless} trials hold no usable EEG. The column bad_channels marks them with all.")
    decided = _decided(model, answer.outputs[order], course, rejected)
    columns = {
        "file": trials.files,
        **({"subject": trials.subjects} if trials.subjects.any() else {}),
        **(time_columns(course._replace(onsets=trials.onsets)) if is_timed.any() else {}),
        **({"label": trials.target.shown(trials.y)} if trials.target.n_outputs else {}),
        **channel_column(model, answer),
        **{name: values[order.argsort()] for name, values in decided.items()},
    }
    return Predicted(columns, course)


def prediction_table(parts: list[Predicted]) -> "pd.DataFrame":
    import pandas as pd

    was_judged = any(own.reason in REASONS for part in parts for own in part.undecided)
    if not was_judged and not any(len(part.course.onsets) for part in parts):
        raise UsageError(
            f"No trial was found: the data holds no usable window of {parts[0].course.length:g} s. "
            "Check data.tmin, data.tmax and the recording."
        )
    names = dict.fromkeys(["file", "subject", "time", "time_end", "label"])
    table = pd.concat([pd.DataFrame(part.columns) for part in parts], ignore_index=True)
    table = table[[name for name in names | dict.fromkeys(table) if name in table]]
    texts = [name for name in ("subject", "label") if name in table and table[name].dtype != float]
    table = table.fillna(dict.fromkeys(texts, ""))
    table.insert(0, "trial", range(len(table)))
    return table
