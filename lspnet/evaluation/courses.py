"""Trials as windows along their recordings: where those are unbroken, and their true events."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from lspnet.along.context import Context, Direction, unbroken
from lspnet.along.events import Course
from lspnet.data.trials import Trials
from lspnet.errors import UsageError, unknown
from lspnet.grouping import numbered

from .config import EvaluationConfig
from .grouped import GroupedTrials
from .units import has_too_few_units, recorded_order, recordings


def check_along(trials: Trials, config: EvaluationConfig, context: Direction) -> None:
    if not config.is_along:
        return
    option = f"evaluation.event={config.event}" if config.event else f"context={context}"
    if not np.isfinite(trials.onsets).all():
        raise UsageError(
            f"{option} needs the time of each trial, to know its neighbours and the gaps between "
            "them, and these came ready cut. Give continuous recordings with data.window, or add "
            "an array start with the seconds of each trial in its recording."
        )
    if config.event:
        trials.target.require_classes("evaluation.event", "Leave it out.")
        if config.event not in trials.class_names:
            raise unknown("evaluation.event", config.event, trials.class_names)


class Courses:
    def __init__(self, trials: GroupedTrials) -> None:
        self.trials, self.owners, order = trials, recordings(trials), recorded_order(trials)
        self.length, onsets = trials.spec.n_times / trials.spec.sfreq, trials.onsets[order]
        pieces = self.owners if trials.pieces is None else numbered(self.owners, trials.pieces)
        spacings = np.diff(onsets)[np.diff(pieces[order]) == 0]
        self.step = round(float(np.median(spacings)), 9) if spacings.any() else self.length
        self.step = self.step or self.length
        # Windows start anew with each label, and leave less than a step out before it.
        self.gap = self.step + self.length - 0.5 / trials.spec.sfreq
        self.order, self.places = order, order.argsort()
        self.stretches = unbroken(onsets, pieces[order], self.gap)[self.places]

    def arranged(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the order of these rows, and their stretches, which end where a row is absent."""
        order = self.places[rows].argsort()
        return order, unbroken(self.places[rows][order], self.stretches[rows][order], 1.5)

    def with_context(self, context: Context, rows: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        order, stretches = self.arranged(rows)
        return context.apply(outputs[order], stretches, self.step)[order.argsort()]

    @cached_property
    def are_cut_by_labels(self) -> bool:
        """Whether a person's label changes between the stretches more often than within them."""
        trials = self.trials
        y, stretches, owners = (own[self.order] for own in (trials.y, self.stretches, self.owners))
        changes, is_edge = (np.diff(y) != 0) & (np.diff(owners) == 0), np.diff(stretches) != 0
        n_between = (changes & is_edge).sum() + _files_by_label(trials)
        return has_too_few_units(trials) or bool(n_between > (changes & ~is_edge).sum())

    def by_recording(self, rows: np.ndarray) -> Iterator[tuple[np.ndarray, Course]]:
        """Give the positions in ``rows`` of each recording's windows, and their course."""
        order, stretches = self.arranged(rows)
        ends = np.flatnonzero(np.diff(self.owners[rows][order])) + 1
        for own, numbers in zip(np.split(order, ends), np.split(stretches, ends), strict=True):
            yield own, Course(self.trials.onsets[rows[own]], numbers, self.length, self.step)

    def name_of(self, row: int) -> str:
        """Name a recording by its file, and by its ids where the file holds several."""
        trials, file = self.trials, str(self.trials.files[row])
        if len(set(self.owners[trials.files == file])) == 1:
            return file
        ids = (trials.subjects[row], trials.sessions[row])
        return ", ".join(str(own) for own in ids if own and own != file)

    def true_events(self, event: str, rows: np.ndarray) -> list[tuple[float, float]]:
        """Return the events of one recording whose nearest window is among ``rows``.

        They are those of the source, so an event that is too short for a window still counts.
        """
        trials = self.trials
        every = self.order[self.owners[self.order] == self.owners[rows[0]]]
        onsets = trials.onsets[every]
        if spans := trials.log.spans.get(trials.files[rows[0]]):
            events = sorted((span.start, span.stop) for span in spans if span.label == event)
        else:
            course = Course(onsets, self.stretches[every], self.length, self.step)
            labels, starts, stops = course.spans(trials.y[every])
            events = np.c_[starts, stops][labels == trials.class_names.index(event)].tolist()
        nearest = [every[abs(onsets - start).argmin()] for start, _ in events]
        pairs = zip(events, np.isin(nearest, rows), strict=True)
        return [(start, stop) for (start, stop), is_own in pairs if is_own]


def _files_by_label(trials: GroupedTrials) -> int:
    """Count the labels, beyond a person's first, that have recordings of their own."""
    rows = np.flatnonzero(trials.target.dependence.is_uniform(recordings(trials), trials.y))
    if not len(rows) or trials.unit == "subject":
        return 0
    people = trials.subjects[rows]
    return len(set(numbered(people, trials.y[rows]))) - len(set(people))
