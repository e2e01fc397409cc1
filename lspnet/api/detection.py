"""`detect`: the events or stages of whole recordings."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from lspnet.along.events import Detector
from lspnet.along.findings import Findings, find, is_seizure
from lspnet.data.readers.mne_formats import as_annotations
from lspnet.errors import UsageError, unknown, warn
from lspnet.pipeline import Pipeline
from lspnet.pipeline.table import predictions
from lspnet.progress import progress_bar
from lspnet.report.along import hypnogram_figure, night_title, timeline_figure
from lspnet.report.page import format_cell, styled
from lspnet.storage import atomic, csv_lines, write_json, write_text

from .models import fitted_model

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
_SZCORE = ("eventType", "confidence", "channels", "dateTime", "recordingDuration")
_MAX_TIMELINES, _MAX_NIGHTS = 200, 12


class Detection:
    """The events or stages that `detect` found.

    Attributes
    ----------
    events : pandas.DataFrame
        A row for each event or run of a stage, with ``onset`` and ``duration`` in seconds. Events
        have the columns of SzCORE, and stages ``stage`` and ``confidence``. With several
        recordings there is also ``file``.
    undecided : pandas.DataFrame
        The ``file``, ``onset``, ``duration`` and ``reason`` of each stretch without a decision.
    nights : pandas.DataFrame
        For stages of sleep, a row of statistics for each recording: minutes, the efficiency in
        per cent, and Cohen's ``kappa`` if the recording came with stages.

    Examples
    --------
    >>> list(lspnet.detect(model, raw).events)
    ['onset', 'duration', 'stage', 'confidence']
    """

    def __init__(self, found: list[Findings], are_events: bool) -> None:
        self._found, self._are_events = found, are_events
        titles = [
            "onset",
            "duration",
            *(_SZCORE if are_events else ("stage", "confidence")),
            "file",
        ]
        rows = [[*row, own.name] for own in found for row in self._rows(own)]
        self.events = pd.DataFrame(rows, columns=titles)[titles if len(found) > 1 else titles[:-1]]
        rows = [[own.name, a, b - a, why] for own in found for a, b, why in own.undecided]
        self.undecided = pd.DataFrame(rows, columns=["file", "onset", "duration", "reason"])
        self.nights = pd.DataFrame([{"file": own.name, **own.night} for own in found if own.night])

    def _rows(self, found: Findings) -> Iterator[list[Any]]:
        date = f"{found.start:%Y-%m-%d %H:%M:%S}" if found.start else "n/a"
        rest = ["n/a", date, round(found.seconds, 4)] if self._are_events else []
        for start, stop, name, confidence in found.rows:
            name = "sz" if self._are_events and is_seizure(name) else name
            yield [round(start, 4), round(stop - start, 4), name, round(confidence, 4), *rest]
        if self._are_events and not found.rows:
            yield [0.0, rest[-1], "bckg", float("nan"), *rest]

    def to_annotations(self, file: str | None = None) -> Any:
        """Return the events or stages, and the undecided stretches as ``BAD_undecided``.

        Parameters
        ----------
        file : str, optional
            Which recording, if there are several.

        Returns
        -------
        mne.Annotations
            Counted from the first sample, as ``raw.set_annotations`` takes them.

        Examples
        --------
        >>> float(lspnet.detect(model, raw).to_annotations().duration.sum())
        40.0
        """
        by_name = {own.name: own for own in self._found}
        if (name := file or (self._found[0].name if len(by_name) == 1 else "")) not in by_name:
            raise unknown("file", name, by_name)
        lost = [(start, stop, "BAD_undecided") for start, stop, _ in by_name[name].undecided]
        return as_annotations([row[:3] for row in by_name[name].rows] + lost)

    def plot(self) -> "Figure":
        """Draw each recording: a timeline of its events, or its hypnogram.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> lspnet.detect(model, raw).plot().savefig("stages.png")
        """
        with styled():
            if not self._are_events and (staged := [own for own in self._found if own.rows]):
                return hypnogram_figure([_as_night(own) for own in staged[:_MAX_NIGHTS]])
            return timeline_figure([_as_timeline(own) for own in self._found[:_MAX_TIMELINES]])

    def save(self, path: str | Path) -> list[Path]:
        """Write the table, and beside it the annotations, the figure and a summary.

        Parameters
        ----------
        path : str or Path
            Ends in ``.tsv``.

        Returns
        -------
        list of Path

        Examples
        --------
        >>> [file.name for file in lspnet.detect(model, raw).save("a.tsv")]
        ['a.tsv', 'a_summary.json', 'a_timeline.png', 'a_detected-annot.fif']
        """
        if (path := Path(path).expanduser()).suffix.lower() != ".tsv":
            raise UsageError(f"{path} must end in .tsv.")
        files = [path, *(path.with_name(path.stem + e) for e in ("_summary.json", "_timeline.png"))]
        rows = self.events.astype(object).where(self.events.notna(), "n/a").to_numpy().tolist()
        write_text(path, csv_lines([list(self.events), *rows], "\t"))
        tables = {name: getattr(self, name).to_dict("records") for name in ("undecided", "nights")}
        write_json(files[1], {"format_version": FORMAT_VERSION, **tables})
        with atomic(files[2]) as partial:
            self.plot().savefig(partial, dpi=150)
        for number, own in enumerate(self._found, 1):
            mark = f"_{number}_{re.sub(r'[^A-Za-z0-9-]+', '_', Path(own.name).stem)[:60]}"
            # Under the recording's own name, lspnet would later read them as its true labels.
            mark = f"{mark * (len(self._found) > 1)}_detected-annot.fif"
            files.append(path.with_name(path.stem + mark))
            with atomic(files[-1]) as partial:
                self.to_annotations(own.name).save(partial, verbose="error")
        return files

    def __repr__(self) -> str:
        lines = []
        for own in self._found:
            hours = sum(stop - start for start, stop in own.covered) / 3600
            what = "event(s)" if self._are_events else "run(s) of a stage"
            lost = f"; {len(own.undecided)} stretch(es) without a decision" * bool(own.undecided)
            lines.append(f"{own.name}: {len(own.rows)} {what} in {hours:.3g} hours{lost}")
            lines += [
                f"  {night_title(key):<30}{format_cell(value)}" for key, value in own.night.items()
            ]
        return "\n".join(lines)


def _as_timeline(found: Findings) -> dict[str, Any]:
    detected = [row[:2] for row in found.rows]
    return {"recording": found.name, "covered": found.covered, "detected": detected}


def _as_night(found: Findings) -> dict[str, Any]:
    starts, stops, names, _ = zip(*found.rows, strict=True)
    return {"recording": found.name, "predicted": {"hypnogram": (names, starts, stops)}}


def detect(
    model: Pipeline | str | Path, recording: Any, *, progress: bool = False, **options: Any
) -> Detection:
    """Find the events or the stages of continuous recordings, as ``lspnet detect`` does.

    A model that was trained with ``evaluation.event`` finds events of that class. Any other model
    of classes gives each stretch its stage. Long files are read in pieces.

    Parameters
    ----------
    model : lspnet.pipeline.Pipeline or str or Path
    recording : mne.io.Raw or str or Path
        A path may be a file, a folder or a glob.
    progress : bool
        Whether to show a progress bar for a long recording.
    **options
        Any ``data.*`` option but ``events``. ``step`` is the seconds between windows. Its default
        is that of the training for events, and a whole window for stages.

    Returns
    -------
    Detection

    Examples
    --------
    >>> lspnet.detect(model, raw).events.stage.head(3).tolist()
    ['0', '1', '0']
    """
    model = fitted_model(model)
    model.target.require_classes("detect", "Use lspnet predict.")
    if options.get("events"):
        raise UsageError("detect slides over the whole recording. Leave out data.events.")
    length, detector = model.spec.n_times / model.sfreq, model.along.detector
    if not detector and (names := list(filter(is_seizure, model.class_names))):
        detector = Detector(names[0], 0.5, length, length)
        warn(
            "This model has no threshold for alarms, so every window above 0.5 raises one. For "
            f"fewer false alarms, train with evaluation.event={names[0]}."
        )
    options, found = {**options, "step": options.get("step") or model.along.step or length}, []
    with progress_bar(progress) as update:
        for columns, course, read, undecided in predictions(model, recording, options, update):
            if not read:
                raise UsageError(
                    "detect needs continuous recordings, and these are trials that are already "
                    "cut. Use lspnet predict."
                )
            found.append(find(read, course, columns, undecided, detector, model.class_names))
    if not any(own.covered for own in found):
        raise UsageError(
            f"The data holds no usable window of {length:g} s, so nothing can be said of its "
            "events. Check data.tmin, data.tmax and the recording."
        )
    return Detection(found, bool(detector))
