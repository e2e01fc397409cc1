"""Slides a model over one recording, which it reads in pieces."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lspnet.data.cutting.epoching import Cutter
from lspnet.data.meaning.timeline import Timeline
from lspnet.data.recording import Recording
from lspnet.errors import listing
from lspnet.progress import Progress

from .context import unbroken
from .decisions import apart_from_rejected
from .events import Course
from .windows import Batch, Windows

PIECE_VALUES = 2**22
_SAMPLED_WINDOWS = 200  # for the amplitude


class Undecided(NamedTuple):
    start: float
    stop: float
    reason: str


class Slid(NamedTuple):
    course: Course
    outputs: np.ndarray  # before any context
    is_bad: np.ndarray  # (window, channel)
    rejected: np.ndarray
    undecided: list[Undecided]
    some_windows: np.ndarray


def slide(
    recording: Recording,
    cutter: Cutter,
    step: int,
    predict: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]],
    reasons: Sequence[str],
    progress: Progress,
) -> Slid:
    """``step`` is in samples at the model's rate. What is worth a warning goes into the notes.

    ``predict`` gives the outputs, the bad channels, and the place in ``reasons`` of a window that
    holds no usable EEG.
    """
    assert (spec := cutter.target)
    weights, native = cutter.channel_map(recording)
    recording.sfreq = native  # where the file states none, it is the model's
    windows, n_times = Windows(spec, native, weights, step), recording.samples.shape[-1]
    timeline, ratio = Timeline(recording, native, spec.sfreq), spec.sfreq / native
    span = cutter.stretch(recording, 0, int(np.ceil(n_times * ratio)), spec.sfreq)
    piece = max(1, PIECE_VALUES // recording.samples.shape[0])
    undecided = _marked(timeline)

    def batches(first: int, last: int) -> Iterator[Batch]:
        for start in range(first, last, piece):
            if n_times > piece:
                progress(f"{recording.name}, {100 * start // n_times} %", start, n_times)
            yield from windows.push(recording.samples[:, start : min(start + piece, last)])
        yield from windows.end_run()

    some = np.zeros((0, len(spec.ch_names), spec.n_times), np.float32)
    parts = [(np.zeros(0), np.zeros(0, int), *predict(some), np.zeros(0, bool))]
    for first, last in pairwise([0, *timeline.native_breaks.tolist(), n_times]):
        windows.restart(max(0, span.start - round(first * ratio)))
        for x, starts, run in batches(first, last):
            places = first * ratio + starts
            is_good = [
                not timeline.spoiled_by(p + windows.before, p + windows.after) for p in places
            ]
            if (keep := (places + spec.n_times < span.stop + 1) & is_good).any():
                x, runs = x[keep], np.full(keep.sum(), run)
                parts.append((places[keep], runs, *predict(x), spec.cleaning.rejects(x)))
                some = np.concatenate([some, x[: _SAMPLED_WINDOWS - len(some)]])
        for reason, *edges in windows.faults:
            start, end = timeline.seconds((first + np.array(edges) - [0, 1]) * ratio).tolist()
            undecided.append(Undecided(start, end + 1 / native, reason))
    if windows.flat_channels:
        recording.notes.append(f"it has a flat channel: {listing(sorted(windows.flat_channels))}")
    places, runs, outputs, is_bad, why, rejected = map(np.concatenate, zip(*parts, strict=True))
    if why.any():
        stretches, lengths = unbroken(places, runs, 1.5 * step), np.r_[spec.n_times, step]
        every = Course(timeline.seconds(places), stretches, *lengths / spec.sfreq)
        spans = zip(*(own.tolist() for own in every.spans(why)), strict=True)
        undecided += [Undecided(start, stop, reasons[own]) for own, start, stop in spans if own]
    places, runs, outputs, is_bad, rejected = (
        own[why == 0] for own in (places, runs, outputs, is_bad, rejected)
    )
    stretches = apart_from_rejected(unbroken(places, runs, 1.5 * step), rejected)
    course = Course(
        timeline.seconds(places), stretches, spec.n_times / spec.sfreq, step / spec.sfreq
    )
    return Slid(course, outputs, is_bad, rejected, sorted(undecided), some)


def _marked(timeline: Timeline) -> list[Undecided]:
    """Return the gaps and the bad segments that the file itself tells."""
    places, sample = timeline.native_breaks * timeline.sfreq / timeline.native, 1 / timeline.sfreq
    gaps = zip(timeline.seconds(places - 1) + sample, timeline.seconds(places), strict=True)
    bad = (timeline.seconds(edges) for own in timeline.spoiled.values() for edges in own)
    return [
        Undecided(float(min(start, stop)), float(stop), reason)
        for reason, spans in (("a gap", gaps), ("marked as bad", bad))
        for start, stop in spans
    ]
