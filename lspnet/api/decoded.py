"""The outcome of a decoding, which prints, draws and saves itself."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from lspnet.data.meaning.units import volts_in
from lspnet.decoding.design import Design
from lspnet.decoding.inference import LEAST_PEOPLE, LEVEL
from lspnet.decoding.judging import decoding_cautions
from lspnet.decoding.points import Decoded
from lspnet.decoding.signals import Signals
from lspnet.errors import listing, unknown, warnings_so_far
from lspnet.interop.mne import as_pattern, with_ascii_names
from lspnet.report.decoding import curve_figure, matrix_figure, patterns_figure
from lspnet.report.page import Page, Section, drawn_into, guarded, styled, write_page
from lspnet.runs.folder import RunFolder
from lspnet.storage import atomic, write_table
from lspnet.targets.scoring import SCORES

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Decoding:
    """The scores of `decode` at each point, and where they are above chance.

    A point is a time; a training and a test time; or a frequency and a time.

    Attributes
    ----------
    scores : ndarray, shape (n_subjects, ...)
        ROC-AUC, or Pearson's r for a number, averaged over the folds.
    significant : ndarray of bool, shape (...)
        The chance that any point without an effect is marked is at most 5 %.
    p_values : ndarray, shape (...)
        Corrected for all points.
    interval : ndarray, shape (2, ...)
        The 95 % interval of the mean score at each point, without that correction.
    times : ndarray
        In seconds.
    freqs : ndarray or None
        In hertz.
    subjects : list of str
        Just ``"all"`` without ids, or where each person has one class.
    found_in : list of str
        The subjects whose own trials show an effect at some point.
    patterns : mne.Evoked or mne.time_frequency.AverageTFR
        How the linear decoder's signal appears on the channels: the second class less the first,
        or the change with one standard deviation of a number. With more classes, it is the contrast
        along which they differ most.
    splits : list of (ndarray, ndarray)
        The training and the test rows of each fold.
    table : pandas.DataFrame
        A row for each subject and point.
    cautions : list of dict
    warnings : list of str

    Examples
    --------
    >>> decoding = lspnet.decode(trials, progress=False)
    >>> decoding.scores.shape, list(decoding.table)
    ((1, 128), ['subject', 'time', 'score', 'p_value', 'significant'])
    """

    def __init__(
        self, kind: str, decoded: Decoded, design: Design, signals: Signals, options: dict[str, Any]
    ) -> None:
        self.kind, self.scores, self.subjects = kind, decoded.scores, decoded.subjects
        self._decoded, self._layout, self._options = decoded, signals.layout, options
        self._trials, self._evaluation = design.trials, design.config
        self._score, self._chance, _ = design.trials.target.scoring.association
        self.times, self.p_values = np.array(signals.layout.times), decoded.p_values
        self.freqs = np.array(signals.layout.freqs) if signals.as_image else None
        self.significant = (self.p_values <= LEVEL + 1e-9) & (self.scores.mean(0) > self._chance)
        is_found = decoded.subject_p_values <= LEVEL + 1e-9
        self.found_in = np.array(self.subjects)[is_found].tolist()
        self.splits = [(split.train, split.test) for split in design.splits]
        is_marked = self.significant.reshape(-1, len(self.times)).any(0)
        self.cautions = decoding_cautions(design, signals, decoded, self.times[is_marked].tolist())
        texts = [*design.trials.warnings, *warnings_so_far()]
        self.warnings = [
            t for t in dict.fromkeys(texts) if all(t != c["text"] for c in self.cautions)
        ]

    @cached_property
    def interval(self) -> np.ndarray:
        n, margin = len(self.scores), stats.norm.ppf(0.975) * self._decoded.errors[0]
        if n > 1:
            margin = stats.t.ppf(0.975, n - 1) * stats.sem(self.scores)
        bounds = self._trials.target.scoring.widest(self._score)
        return (self.scores.mean(0) + np.stack([-margin, margin])).clip(*bounds)

    @cached_property
    def patterns(self) -> Any:
        effects, names = self._decoded.effects, self._trials.class_names or ["z-score"]
        flat = effects.reshape(len(effects), -1).astype(float)
        contrast = np.linalg.eigh(flat @ flat.T)[1][:, -1]
        contrast = contrast / abs(contrast).max() * (np.sign(contrast[-1]) or 1)
        comment = " ".join(f"{w:+.2g} × {name}" for w, name in zip(contrast, names, strict=True))
        volts = volts_in(self._trials.spec.unit) if self.freqs is None else 1
        values = (volts * contrast @ flat).reshape(effects.shape[1:])
        return as_pattern(values, self._layout, comment, len(self._trials))

    @cached_property
    def table(self) -> pd.DataFrame:
        axes: dict[str, Any] = {"subject": self.subjects}
        if self.kind != "time":
            axes |= {"train_time": self.times} if self.freqs is None else {"frequency": self.freqs}
        axes["time"], n = self.times, len(self.subjects)
        table = pd.MultiIndex.from_product([*axes.values()], names=[*axes]).to_frame(index=False)
        return table.assign(
            score=self.scores.ravel(),
            p_value=np.tile(self.p_values.ravel(), n),
            significant=np.tile(self.significant.ravel(), n),
        )

    def _figure(self, name: str) -> "Figure":
        if name == "patterns":
            return patterns_figure(self)
        draw = curve_figure if self.kind == "time" else matrix_figure
        return draw(self, SCORES[self._score].title, self._chance)

    def plot(self, name: str = "scores", *, axes: Any = None) -> "Figure":
        """Draw the mean score with the marked points, or the patterns at its peaks.

        Parameters
        ----------
        name : {"scores", "patterns"}
        axes : matplotlib.axes.Axes or list of them, optional
            Draw into these, and not into a new figure.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> lspnet.decode(trials, progress=False).plot().savefig("decoding.pdf")
        """
        if name not in ("scores", "patterns"):
            raise unknown("figure", name, ("scores", "patterns"))
        with styled(), drawn_into(axes):
            return self._figure(name)

    def save(self, folder: str | Path) -> Path:
        """Write decoding.csv, the patterns for MNE, decoding.json and a report.

        Parameters
        ----------
        folder : str or Path
            One that holds another run is refused.

        Returns
        -------
        Path

        Examples
        --------
        >>> (lspnet.decode(trials, progress=False).save("when") / "patterns-ave.fif").exists()
        True
        """
        run, options = RunFolder(Path(folder).expanduser()), {"decode": self._options}
        with run.exclusive():
            run.claim_alone(options, self._trials.content_hash())
            write_table(run.path / "decoding.csv", self.table)
            file = "patterns-ave.fif" if self.freqs is None else "patterns-tfr.npz"
            with atomic(run.path / file) as partial:
                self._write_patterns(partial)
            summary = {
                key: getattr(self, key) for key in ("subjects", "found_in", "cautions", "warnings")
            }
            run.write("decoding", {**self._options, "summary": self._lines(), **summary})
            write_page(self._page, run.path)
        return run.path

    def _write_patterns(self, path: Path) -> None:
        if self.freqs is None:
            with_ascii_names(self.patterns).save(path, verbose="error")
        else:  # MNE's own format for these needs a further package
            axes = {"ch_names": self.patterns.ch_names, "freqs": self.freqs, "times": self.times}
            np.savez(path, X=self.patterns.data, **axes)

    def _page(self) -> Page:
        def section(name: str, text: str) -> list[Section]:
            return guarded(name, lambda: [Section(name.title(), text, figure=self._figure(name))])

        marks = "The band is the 95 % interval, and squares mark the significant times."
        marks = marks if self.kind == "time" else "The significant points are outlined."
        contrast = f"The contrast {self.patterns.comment} of the training trials, at the peaks."
        sections = section("scores", marks) + section("patterns", contrast)
        sections += [Section("Warnings", warnings=self.warnings)] * bool(self.warnings)
        headline, *rest = self._lines()
        cautions = [own["text"] for own in self.cautions]
        return Page("lspnet: decoding", headline, " ".join(rest), sections, cautions)

    def _lines(self) -> list[str]:
        mean, n = self.scores.mean(0), len(self.subjects)
        peak = np.unravel_index(mean.argmax(), mean.shape)
        place = f"{self.times[peak[-1]]:.3g} s"
        if self.freqs is not None:
            place += f" and {self.freqs[peak[0]]:g} Hz"
        elif len(peak) > 1:
            place += f", trained at {self.times[peak[0]]:.3g} s"
        is_marked = np.r_[False, self.significant.reshape(-1, len(self.times)).any(0), False]
        edges = np.flatnonzero(np.diff(is_marked)).reshape(-1, 2) - [0, 1]
        spans = [" to ".join(dict.fromkeys(f"{t:.3g}" for t in self.times[e])) for e in edges]
        lines = [
            f"{SCORES[self._score].title} peaks at {mean.max():.3f} (chance {self._chance:g}), at "
            f"{place}. A peak is picked afterwards, so it is too high.",
            f"Above chance at {listing(spans, 8)} s, corrected for all {mean.size} points."
            if spans
            else f"None of the {mean.size} points is shown to be above chance.",
        ]
        if n > 1:
            scope = "The test is over people."
            if n < LEAST_PEOPLE:
                scope = f"A test over people needs {LEAST_PEOPLE}, so this holds for these alone."
            lines.append(
                f"{scope} Tested one by one, {len(self.found_in)} of {n} show an effect, where "
                f"chance would give up to {LEVEL * n:.2g}."
            )
        return lines

    def __repr__(self) -> str:
        cautions = [f"Caution: {caution['text']}" for caution in self.cautions]
        return "\n".join([*self._lines(), *cautions, *(f"Warning: {t}" for t in self.warnings)])
