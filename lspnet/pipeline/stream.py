"""Runs a model on samples as they arrive."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lspnet.along.conditioning import needs_the_future
from lspnet.along.context import unbroken
from lspnet.along.decisions import apart_from_rejected, time_columns, with_rejected
from lspnet.along.events import Course
from lspnet.along.windows import Batch, Windows, step_samples
from lspnet.data.config import DataConfig
from lspnet.data.cutting.matching import Matcher
from lspnet.data.cutting.repeating import with_decimation, with_filters
from lspnet.data.looks import LEAST_TRIALS
from lspnet.data.meaning.channels import mark_eeg_channels
from lspnet.data.meaning.units import unit_named
from lspnet.data.recording import Recording, as_label
from lspnet.errors import UsageError, listing, warn
from lspnet.stages.guard import REASONS

from .answers import Answer
from .fitted import Fitted, channel_column


class Stream:
    """A model's state along a live recording. `Pipeline.stream` makes one.

    Attributes
    ----------
    seconds : float
        The time of the next sample, counted from the first.

    Examples
    --------
    >>> stream = model.stream(128, ["C3", "Cz", "C4"])
    >>> len(stream.push(X[0][:, :100])), len(stream.push(X[0][:, 100:])), stream.seconds
    (0, 1, 1.0)
    """

    def __init__(
        self,
        model: Fitted,
        sfreq: float,
        ch_names: Sequence[str],
        step: float | None,
        at_markers: bool,
        unit: str | Sequence[str] | None,
    ) -> None:
        spec, self._model, self._n_channels = model.spec, model, len(ch_names)
        _check(model, sfreq, step, at_markers)
        distinct = np.arange(len(ch_names))[:, None]  # or EEG-2 would pass for a copy of EEG-1
        described = Recording(distinct, sfreq, [*map(str, ch_names)])
        described.name = "The stream"
        described.state_units(_units(unit, len(ch_names)))
        mark_eeg_channels(described)
        with_decimation(with_filters(described, spec), spec)  # they can only name the difference
        weights = Matcher(DataConfig(), spec).channel_map(described)[0]
        for note in described.notes:
            if not note.startswith(("resampled", "converted")):
                warn(f"The stream: {note}.")
        n_step = None if at_markers else step_samples(step or model.along.step, spec)
        self._windows, self._origin = Windows(spec, sfreq, weights, n_step), 0.0
        seconds = n_step / spec.sfreq if n_step else model.along.context.step
        self._gap = 1.5 * seconds if n_step else model.along.context.gap
        self._course = Course(np.zeros(0), np.zeros(0, int), spec.n_times / spec.sfreq, seconds)
        # The onsets, runs, outputs and rejections of the windows that later decisions depend on.
        outputs = np.zeros((0, model.target.n_outputs))
        self._earlier = [np.zeros(0), np.zeros(0, int), outputs, np.zeros(0, bool)]
        self._earlier.append(np.zeros((0, len(spec.ch_names)), bool))
        self._first: list[np.ndarray] = []
        self._labels: dict[int, list[str]] = defaultdict(list)
        self._n_rows, self._told = 0, set[str]()
        self._no_rows = self._table([])

    @property
    def seconds(self) -> float:
        return self._origin + self._windows.received / self._windows.native

    @property
    def seconds_needed(self) -> float:
        """How long the samples must last after a gap, for one more decision."""
        own = self._windows
        return (own.settling + own.after - own.before + (own.step or 0)) / self._model.spec.sfreq

    def push(self, samples: Any, markers: Iterable[Any] = ()) -> pd.DataFrame:
        """Take the next samples, and return a row for each window that ended in them.

        Parameters
        ----------
        samples : array-like, shape (n_channels, n_times)
            Of any length, with the channels in the order of ``ch_names``.
        markers : list of float or of (float, str)
            Seconds from the first sample, each perhaps with a label. A marker may come before its
            samples, or up to ten seconds after them. The stream must be opened ``at_markers``.

        Returns
        -------
        pandas.DataFrame
            The rows of `Pipeline.predict_recording`, without ``file``. There may be none.

        Examples
        --------
        >>> stream = model.stream(128, ["C3", "Cz", "C4"], at_markers=True)
        >>> rows = stream.push(raw.get_data(), markers=[(2.0, "cue")])
        >>> rows[["time", "label", "predicted"]].values.tolist()
        [[2.0, 'cue', '0']]
        """
        x = np.asarray(samples)
        if x.size and (x.ndim != 2 or len(x) != self._n_channels or x.dtype.kind not in "fiu"):
            raise UsageError(
                f"push takes real numbers of shape ({self._n_channels}, n_times), and got "
                f"{x.dtype} of shape {x.shape}. If its columns are the channels, transpose it."
            )
        self._await(list(markers))
        batches = self._windows.push(x) if x.size else self._windows.catch_up()
        parts = [self._predicted(batch) for batch in batches]
        table = self._table(parts) if parts else self._no_rows.copy()
        self._warn_once()
        return table

    def gap(self, seconds: float = 0.0) -> None:
        """Say that samples were lost before the next push. Filters and context start anew.

        Parameters
        ----------
        seconds : float
            How much time is missing.

        Examples
        --------
        >>> stream = model.stream(128, ["C3", "Cz", "C4"])
        >>> stream.gap(10)
        >>> stream.push(X[0]).time.tolist()
        [10.0]
        """
        if not 0 <= seconds < np.inf:
            raise UsageError(f"A gap of {seconds} s is not valid. Give zero or more seconds.")
        self._origin = self.seconds + seconds
        self._windows.restart()
        self._warn_once()

    def _await(self, markers: list[Any]) -> None:
        spec = self._model.spec
        if markers and self._windows.step:
            raise UsageError("This stream slides. For markers, open it with at_markers=True.")
        pairs = [tuple(marker) if np.ndim(marker) else (marker, "") for marker in markers]
        if not all(len(pair) == 2 and _is_time(pair[0]) for pair in pairs):
            raise UsageError("A marker is a time in seconds, or a pair of a time and a label.")
        for time, label in pairs:
            start = round((float(time) - self._origin) * spec.sfreq) + round(spec.tmin * spec.sfreq)
            self._windows.wanted.append(start)
            self._labels[start].append(as_label(label))

    def _predicted(self, batch: Batch) -> list[np.ndarray]:
        x, spec = batch.x, self._model.spec
        self._judge_the_whole(x)
        onsets, runs = self._origin + batch.starts / spec.sfreq, np.full(len(x), batch.run)
        rejected = spec.cleaning.rejects(x) if spec.cleaning.reject else np.zeros(len(x), bool)
        answer = self._model.answer(x)
        for reason in (REASONS[index] for index in set(answer.reasons.tolist()) - {0}):
            self._tell(reason, f"Some windows are {reason}. They get no decision.")
        if answer.is_bad.any():
            for name in np.array(spec.ch_names)[answer.is_bad.any(0)]:
                self._tell(f"bad {name}", f"{name} stands apart from the training data. Check it.")
        columns = (onsets, runs, answer.outputs, rejected, answer.is_bad)
        return [own[answer.reasons == 0] for own in columns]

    def _judge_the_whole(self, x: np.ndarray) -> None:
        """Once by the first window, for a wrong unit, and once by enough for all else."""
        if len(self._first) < LEAST_TRIALS and "unlike" not in self._told:
            is_first, self._first = not self._first, [*self._first, *x[:200]]
            is_due = is_first or len(self._first) >= LEAST_TRIALS
            if is_due and (message := self._model.amplitude_warning(np.array(self._first))):
                self._tell("unlike", message)

    def _table(self, parts: list[list[np.ndarray]]) -> pd.DataFrame:
        model, n_old = self._model, len(self._earlier[0])
        everything = [np.concatenate(own) for own in zip(self._earlier, *parts, strict=True)]
        onsets, runs, outputs, rejected, is_bad = everything
        stretches = apart_from_rejected(unbroken(onsets, runs, self._gap), rejected)
        course = self._course._replace(onsets=onsets, stretches=stretches)
        decided = model.along.columns(outputs, course, model.target)
        decided = with_rejected(decided, rejected if model.spec.cleaning.reject else None)
        columns: dict[str, Any] = {"trial": self._n_rows + np.arange(len(onsets) - n_old)}
        columns |= {name: values[n_old:] for name, values in time_columns(course).items()}
        if not self._windows.step:
            starts = ((onsets[n_old:] - self._origin) * model.spec.sfreq).round().astype(int)
            columns["label"] = np.array([self._labels[start].pop(0) for start in starts], str)
        columns |= channel_column(model, Answer(outputs, is_bad[n_old:], 0 * runs[n_old:]))
        columns |= {name: values[n_old:] for name, values in decided.items()}
        n_spare = max(0, len(onsets) - model.along.n_earlier(course))
        self._earlier = [own[n_spare:] for own in everything]
        self._n_rows += len(onsets) - n_old
        return pd.DataFrame(columns, copy=False)

    def _warn_once(self) -> None:
        windows = self._windows
        if new := sorted(windows.flat_channels - self._told):
            self._told.update(new)
            warn(f"The stream has a flat channel: {listing(new)}. Check the electrodes.")
        while windows.faults:
            reason = windows.faults.pop().reason
            self._tell(reason, f"Some samples are {reason}. There is no decision around them.")
        for start in set(self._labels) - set(windows.wanted):
            if self._labels.pop(start):
                self._tell("marker", "A marker got no decision: its samples are lost or long past.")

    def _tell(self, topic: str, message: str) -> None:
        if topic not in self._told:
            self._told.add(topic)
            warn(message)


def _is_time(value: Any) -> bool:
    return isinstance(value, int | float | np.number) and bool(np.isfinite(value))


def _units(given: str | Sequence[str] | None, n_channels: int) -> list[str]:
    if given is None or isinstance(given, str):
        if given and not unit_named(given):
            raise UsageError(f"unit={given} is not a voltage. Give V, mV or uV, or leave it out.")
        return [unit_named(given or "")] * n_channels
    if len(given) != n_channels:
        raise UsageError(f"There are {len(given)} units for {n_channels} channels. Give one each.")
    return [unit_named(name) for name in given]


def _check(model: Fitted, sfreq: float, step: float | None, at_markers: bool) -> None:
    spec, context = model.spec, model.along.context
    if not (_is_time(sfreq) and sfreq > 0):
        raise UsageError(f"sfreq={sfreq} is not valid. Give the stream's rate in hertz.")
    if step is not None and (at_markers or not (_is_time(step) and step > 0)):
        raise UsageError(f"step={step} is not valid. Give seconds, and only if the stream slides.")
    if needs_the_future(spec, sfreq):
        what = "filters" if spec.cleaning.filters else f"resampling from {sfreq:g} Hz"
        raise UsageError(
            f"This model's {what} would need future samples, so it cannot run on this stream. "
            "Train it with data.causal=true."
        )
    if context.direction == "both":
        raise UsageError(
            "This model uses later windows, so it cannot run on a stream. "
            "Train it with context=past."
        )
