"""The outcome of `tfr`, which tests, prints, draws and saves itself."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lspnet.data.names import find_channels
from lspnet.errors import UsageError, listing, recorded_warnings, unknown, warnings_so_far
from lspnet.evaluation.cautions import Study, find_cautions
from lspnet.evaluation.clusters import Clusters
from lspnet.evaluation.config import EvaluationConfig
from lspnet.evaluation.power import MeanPower, only
from lspnet.evaluation.repairs import repairs_by
from lspnet.evaluation.splits import Split
from lspnet.interop.mne import as_average_tfr
from lspnet.pipeline import Pipeline
from lspnet.report import power as figures
from lspnet.report.page import Page, Section, drawn_into, guarded, styled, write_page
from lspnet.runs.folder import RunFolder
from lspnet.runs.threads import limited_threads
from lspnet.storage import atomic, write_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
BANDS = {"theta": (4, 8), "alpha": (8, 13), "beta": (13, 30)}
Spans = Mapping[str, Sequence[float]] | Sequence[Sequence[float]] | None
_MOST_CLASSES = 6  # in a figure, and tested in a report


@dataclass(frozen=True, repr=False, eq=False)
class PowerTest:
    """What `TimeFrequency.test` found.

    A marked cluster shows that there is a difference. It does not show where that begins and ends.

    Attributes
    ----------
    significant : ndarray of bool, shape (n_channels, n_freqs, n_times)
        The chance that anything is marked where nothing differs is at most 5 %.
    difference : ndarray, shape (n_channels, n_freqs, n_times)
        In decibels.
    p_values : list of float
        Of the marked clusters.
    cautions : list of dict

    Examples
    --------
    >>> lspnet.tfr(trials, "hann", progress=False).test("0", "1").difference.shape
    (3, 40, 32)
    """

    title: str
    significant: np.ndarray
    difference: np.ndarray
    p_values: list[float]
    cautions: list[dict[str, str]]
    warnings: list[str]
    summary: str

    def __repr__(self) -> str:
        lines = [f"{self.title}: {self.summary}", *(f"Caution: {c['text']}" for c in self.cautions)]
        return "\n".join([*lines, *(f"Warning: {text}" for text in self.warnings)])


class TimeFrequency:
    """The mean power of each person, class and channel, as `tfr` gives it.

    Attributes
    ----------
    power : ndarray, shape (n_subjects, n_classes, n_channels, n_freqs, n_times)
        A one-sided density, in the recording's unit squared per hertz. It is NaN where a person
        has no trial of a class.
    change : ndarray or None
        The same in decibels against the mean of the baseline's valid points.
    itc : ndarray or None
        Phase coherence across trials, without the bias of their number n. For the usual value R it
        is the signed root of (n R² - 1) / (n - 1), so noise scatters around zero.
    valid : ndarray of bool, shape (n_freqs, n_times)
        The points that the trial's edges do not decide.
    freqs, times : ndarray
        In hertz and seconds.
    subjects, class_names, ch_names : list of str
        The subject is ``"all"`` without ids.
    n_trials : ndarray, shape (n_subjects, n_classes)
    findings : dict
        What the estimator learned. For ``hermite``, it has each frequency's ``smoothing``.
    warnings : list of str

    Examples
    --------
    >>> found = lspnet.tfr(trials, "hann", baseline=(0, 0.3), progress=False)
    >>> found.change.shape, found.valid.shape
    ((1, 2, 3, 40, 32), (40, 32))
    """

    def __init__(
        self,
        means: MeanPower,
        baseline: np.ndarray | None,
        pipeline: Pipeline,
        config: EvaluationConfig,
        options: dict[str, Any],
        threads: int | None,
    ) -> None:
        self._means, self._baseline, self._pipeline = means, baseline, pipeline
        self._config, self._options, self._threads = config, options, threads
        self._tests: dict[tuple[int, int | None], PowerTest] = {}
        layout, self.valid = means.density.layout, means.density.valid
        self.power, self.itc, self.n_trials = means.power, means.itc, means.counts
        self.freqs, self.times = np.array(layout.freqs), np.array(layout.times)
        self.subjects, self.class_names, self.ch_names = (
            means.subjects,
            means.names,
            list(layout.ch_names),
        )
        self.findings, self._unit = pipeline.findings(), means.trials.spec.unit or "unit"
        self.warnings = list(dict.fromkeys([*means.trials.warnings, *warnings_so_far()]))

    @cached_property
    def change(self) -> np.ndarray | None:
        return None if self._baseline is None else _decibels(self.power, self._before(self.power))

    def _before(self, power: np.ndarray) -> np.ndarray:
        """Return the mean of the baseline's valid points, or without one that of all times."""
        frames = np.ones_like(self.valid) if self._baseline is None else self._baseline
        with np.errstate(invalid="ignore"):
            shares = (frames / frames.sum(1, keepdims=True)).astype(np.float32)
        return np.einsum("...ft,ft->...f", power, shares)[..., None]

    @cached_property
    def _levels(self) -> np.ndarray:
        """Each person's usual power, by which all count alike in a mean over people."""
        return _mean(self.power.mean(-1, keepdims=True), 1)

    def _relative(self, level: int) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.power[:, level] / self._levels

    def _mean_change(self, level: int) -> np.ndarray:
        """Return the ratio of the means over people, in dB. A mean of ratios would be biased."""
        mean = _mean(self._relative(level))
        return _decibels(mean, np.ones(1) if self._baseline is None else self._before(mean))

    def _level(self, name: Any) -> int:
        if str(name) not in self.class_names:
            raise unknown("class", name, self.class_names)
        return self.class_names.index(str(name))

    def test(self, a: Any, b: Any = None) -> PowerTest:
        """Test one class against another, or against its baseline, at all valid points together.

        It is a cluster-based permutation test of log power. Seven or more people who have both
        classes are each counted once. Otherwise trials, or whole groups such as people, exchange
        their classes within the cells of the verdict. It passes over the trials again.

        Parameters
        ----------
        a, b : str
            The names of classes. Without ``b``, it tests the change from the baseline.

        Returns
        -------
        PowerTest

        Examples
        --------
        >>> found = lspnet.tfr(trials, "hann", progress=False).test("0", "1")
        >>> bool(found.significant[0, 9].any())
        True
        """
        key = (self._level(a), None if b is None else self._level(b))
        if key[0] == key[1] or (b is None and self._baseline is None):
            raise UsageError("Give test two different classes, or give tfr a baseline.")
        if key not in self._tests:
            with limited_threads(self._threads), recorded_warnings():
                self._tests[key] = self._tested(*key)
        return self._tests[key]

    def _tested(self, first: int, second: int | None) -> PowerTest:
        means, seed, names = self._means, self._options["seed"], self.class_names
        noted = {}
        if second is None:
            assert self._baseline is not None
            title, rows = f"{names[first]} against its baseline", means.rows_of(first)
            clusters: Clusters | None = means.test_change(first, self._baseline, seed)
            difference = self._mean_change(first)
        else:
            title, rows = f"{names[first]} against {names[second]}", means.rows_of(first, second)
            clusters = means.test_classes(first, second, seed)
            has_both = (self.n_trials[:, [first, second]] > 0).all(1)
            sides = [
                self._relative(k)[has_both]
                if 2 * has_both.sum() >= (self.n_trials[:, k] > 0).sum()
                else None
                for k in (first, second)
            ]
            if any(side is None for side in sides):  # between people, their own level is the effect
                sides = [self.power[:, first], self.power[:, second]]
            elif not has_both.all():
                noted["missing_class"] = (
                    f"Subject(s) {listing(np.array(self.subjects)[~has_both])} lack(s) a class, "
                    "and so add(s) nothing to this comparison within people."
                )
            difference = _decibels(*(_mean(np.asarray(side)) for side in sides))
        significant = clusters.significant if clusters else np.zeros(difference.shape, bool)
        trials = only(means.trials, rows)
        study = Study(
            "tfr",
            trials,
            [Split.of_all(len(trials))],
            self._config,
            self._pipeline,
            found=repairs_by(self._pipeline, trials),
            is_compared=clusters is not None,
            marked_times=self.times[significant.any((0, 1))].tolist(),
            noted=noted,
        )
        cautions, p_values = find_cautions(study), clusters.p_values if clusters else []
        summary = figures.clusters_text(clusters, self.ch_names, second is None)
        return PowerTest(
            title, significant, difference, p_values, cautions, warnings_so_far(), summary
        )

    def _span(self, what: str, span: Sequence[float] | None) -> np.ndarray:
        """Return which frequencies or times lie in it. The end of a band is not included."""
        axis = self.freqs if what == "band" else self.times
        if span is None:
            is_after = self.times > (self._options["baseline"] or [0, -np.inf])[1]
            return np.ones(len(axis), bool) if what == "band" or not is_after.any() else is_after
        if np.shape(span) != (2,):
            raise UsageError(f"A {what} is two numbers, and not {span!r}.")
        is_open = what == "band" and span[0] < span[1] < axis[-1]
        if not (
            inside := (axis >= span[0] - 1e-9) & (axis <= span[1] + (-1e-9 if is_open else 1e-9))
        ).any():
            raise UsageError(
                f"The {what} from {span[0]:g} to {span[1]:g} holds no point. They run from "
                f"{axis[0]:g} to {axis[-1]:g}."
            )
        return inside

    def _over(self, values: np.ndarray, band: np.ndarray, window: np.ndarray) -> np.ndarray:
        """Average the valid points in time, and then those frequencies that have any."""
        points = self.valid & window & band[:, None]
        if self._baseline is not None:
            points &= self._baseline.any(1, keepdims=True)
        if not points.any():
            return np.full(values.shape[:-2], np.nan)
        rows = points.any(1)
        weights = points[rows] / points[rows].sum(1, keepdims=True) / rows.sum()
        return np.einsum("...ft,ft->...", values[..., rows, :], weights)

    def table(self, bands: Spans = None, windows: Spans = None) -> pd.DataFrame:
        """Return a row for each person, class, channel, band and stretch of time.

        Only valid points count, and with a baseline only the frequencies at which that is valid.

        Parameters
        ----------
        bands : dict or list of (float, float), optional
            Hertz, with or without names. A band ends just below its upper edge. The default is
            theta, alpha and beta.
        windows : dict or list of (float, float), optional
            Seconds. The default is the time after the baseline.

        Returns
        -------
        pandas.DataFrame
            ``power`` is the mean density, and ``change`` its ratio to the baseline's in decibels.

        Examples
        --------
        >>> lspnet.tfr(trials, "hann", progress=False).table({"mu": (8, 13)}, [(0.2, 0.8)]).shape
        (6, 7)
        """
        present = {
            name: band
            for name, band in BANDS.items()
            if ((self.freqs >= band[0]) & (self.freqs < band[1])).any()
        }
        axes, parts = (
            {"subject": self.subjects, "class": self.class_names, "channel": self.ch_names},
            [],
        )
        ids = pd.MultiIndex.from_product([*axes.values()], names=[*axes]).to_frame(index=False)
        counts = self.n_trials.ravel().repeat(len(self.ch_names))
        for band_name, band in _named(present or None if bands is None else bands, "Hz").items():
            for window_name, window in _named(windows, "s").items():
                points = self._span("band", band), self._span("window", window)
                columns = {"power": self._over(self.power, *points)}
                if self._baseline is not None:
                    before = np.broadcast_to(self._before(self.power), self.power.shape)
                    columns["change"] = _decibels(columns["power"], self._over(before, *points))
                if self.itc is not None:
                    columns["itc"] = self._over(self.itc, *points)
                values = {name: column.ravel() for name, column in columns.items()}
                parts.append(
                    ids.assign(band=band_name, window=window_name, n_trials=counts, **values)
                )
        table = pd.concat(parts).sort_index(kind="stable")
        return table[table.n_trials > 0].reset_index(drop=True)

    def to_mne(self, a: Any, what: str = "power") -> Any:
        """Return one class's mean over people, with the channels' positions and types.

        Parameters
        ----------
        a : str
            The name of the class.
        what : {"power", "change", "itc"}

        Returns
        -------
        mne.time_frequency.AverageTFR

        Examples
        --------
        >>> lspnet.tfr(trials, "hann", progress=False).to_mne("0").nave
        20
        """
        level, method = self._level(a), self._options["estimator"]["name"]
        layout, spec, n_trials = (
            self._means.density.layout,
            self._means.trials.spec,
            self.n_trials[:, level].sum(),
        )
        return as_average_tfr(
            self._group_mean(what, level), layout, str(a), int(n_trials), spec, method
        )

    def _group_mean(self, what: str, level: int) -> np.ndarray:
        if what not in ("power", "change", "itc"):
            raise unknown("what", what, ("power", "change", "itc"))
        if what == "itc" and self.itc is None:
            raise UsageError("There is no phase coherence. Call tfr with itc=True.")
        return (
            self._mean_change(level) if what == "change" else _mean(getattr(self, what)[:, level])
        )

    def _shown(self, what: str, test: PowerTest | None) -> tuple[dict[str, np.ndarray], str]:
        """Return the images (channel, frequency, time) by their titles, and their unit."""
        if test is not None:
            return {test.title: test.difference}, "Difference (dB)"
        names = self.class_names[:_MOST_CLASSES]
        images = {name: self._group_mean(what, level) for level, name in enumerate(names)}
        if what == "power":
            return {
                k: _decibels(v, np.ones(1)) for k, v in images.items()
            }, f"dB re {self._unit}²/Hz"
        against = "the mean at each frequency" if self._baseline is None else "baseline"
        return images, "Phase coherence" if what == "itc" else f"dB re {against}"

    def plot(
        self,
        name: str = "images",
        *,
        channels: str | Sequence[str] = (),
        band: Sequence[float] | None = None,
        window: Sequence[float] | None = None,
        what: str = "change",
        test: PowerTest | None = None,
        axes: Any = None,
    ) -> "Figure":
        """Draw the mean over people of each class.

        Parameters
        ----------
        name : {"images", "scalp", "course"}
            Images with pale edges; maps of a band and a stretch of time; or a band's change over
            time, with its 95 % interval over people.
        channels : str or list of str, optional
            The default is the two that change most.
        band, window : (float, float), optional
            Hertz and seconds. The default is all frequencies, and the time after the baseline.
        what : {"change", "power", "itc"}
            Without a baseline, the change is against the mean of all classes and times.
        test : PowerTest, optional
            Draw its difference, with what it marks.
        axes : matplotlib.axes.Axes or list of them, optional
            Draw into these, one for each panel.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> found = lspnet.tfr(trials, "hann", progress=False)
        >>> found.plot(channels="C3", test=found.test("0", "1")).savefig("difference.pdf")
        """
        if name not in ("images", "scalp", "course"):
            raise unknown("figure", name, ("images", "scalp", "course"))
        if name == "course" and (test is not None or what != "change"):
            raise UsageError("A course shows the change of each class. Leave out test and what.")
        images, unit = self._shown(what, test)
        points = self._span("band", band), self._span("window", window)
        marks, is_signed = test.significant if test else None, bool(test) or what != "power"
        sizes = np.nan_to_num(sum(self._over(abs(image), *points) for image in images.values()))
        picked = np.argsort(-sizes - (1e3 * marks.any((1, 2)) if marks is not None else 0))[
            :2
        ].tolist()
        if channels := [channels] if isinstance(channels, str) else list(channels):
            picked = find_channels(channels, self.ch_names, "The images")
        layout = self._means.density.layout
        with styled(), drawn_into(axes):
            if name == "images":
                return figures.images_figure(
                    images, layout, picked, self.valid, marks, unit, is_signed
                )
            if name == "course":
                return figures.course_figure(self._courses(points[0]), layout, picked, unit)
            maps = {title: self._over(image, *points) for title, image in images.items()}
            is_marked: Any = (
                None if marks is None else marks[:, points[0]][..., points[1]].any((1, 2))
            )
            return figures.scalp_figure(maps, self._means.trials.spec, is_marked, unit, is_signed)

    def _courses(self, band: np.ndarray) -> dict[str, np.ndarray]:
        """Return each class's ratios (subject, channel, time), with NaN where the edges decide."""
        band = band & (self.valid if self._baseline is None else self._baseline).any(1)
        if not band.any():
            raise UsageError("The edges decide every point of that band, or of its baseline.")
        courses = {}
        for level, name in enumerate(self.class_names[:_MOST_CLASSES]):
            relative = self._relative(level)[self.n_trials[:, level] > 0]
            course = relative[:, :, band].mean(2)
            if self._baseline is not None:  # each person moves from the group's baseline
                before = self._before(relative)[:, :, band].mean(2)
                course = 1 + (course - before) / _mean(before)
            courses[name] = np.where(self.valid[band].all(0), course, np.nan)
        return courses

    def save(self, folder: str | Path) -> Path:
        """Write the arrays as tfr.npz, the default table, tfr.json and a report.

        The report has the tests that have been made.

        Parameters
        ----------
        folder : str or Path
            One that holds another run is refused.

        Returns
        -------
        Path

        Examples
        --------
        >>> (lspnet.tfr(trials, "hann", progress=False).save("power") / "tfr.npz").exists()
        True
        """
        run, options = RunFolder(Path(folder).expanduser()), {"tfr": self._options}
        names = (
            "power",
            "change",
            "itc",
            "valid",
            "freqs",
            "times",
            "subjects",
            "class_names",
            "ch_names",
            "n_trials",
        )
        arrays = {name: getattr(self, name) for name in names if getattr(self, name) is not None}
        tests = list(self._tests.values())
        if tests:
            arrays |= {
                key: [getattr(test, key) for test in tests] for key in ("significant", "difference")
            }
        with run.exclusive():
            run.claim_alone(options, self._means.trials.content_hash())
            with atomic(run.path / "tfr.npz") as partial, partial.open("wb") as file:
                np.savez(file, format_version=FORMAT_VERSION, **arrays)
            write_table(run.path / "tfr.csv", self.table())
            keys = ("title", "summary", "p_values", "cautions", "warnings")
            found = [{key: getattr(test, key) for key in keys} for test in tests]
            run.write(
                "tfr",
                {
                    **self._options,
                    "findings": self.findings,
                    "warnings": self.warnings,
                    "tests": found,
                },
            )
            write_page(self._page, run.path)
        return run.path

    def _page(self) -> Page:
        def section(title: str, text: str, name: str, **options: Any) -> list[Section]:
            return guarded(title, lambda: [Section(title, text, figure=self.plot(name, **options))])

        sections = section("Images", "The trial's edges decide the pale points.", "images")
        has_places = bool(figures.placed_info(self._means.trials.spec)[0])
        for name, (low, high) in BANDS.items():
            is_valid = self.valid if self._baseline is None else self._baseline
            if is_valid[(self.freqs >= low) & (self.freqs < high)].any():
                text, band = f"The band is {low} to {high} Hz.", (low, high)
                sections += section(f"{name.title()} over time", text, "course", band=band)
                sections += (
                    section(f"{name.title()} on the scalp", text, "scalp", band=band) * has_places
                )
        sections += section("Phase coherence", "", "images", what="itc") * (self.itc is not None)
        for number, test in enumerate(self._tests.values(), 1):
            sections += section(
                f"Test {number}", f"{test.title}: {test.summary}", "images", test=test
            )
        texts = [*self.warnings, *(text for test in self._tests.values() for text in test.warnings)]
        sections += [Section("Warnings", warnings=list(dict.fromkeys(texts)))] * bool(texts)
        cautions = dict.fromkeys(c["text"] for test in self._tests.values() for c in test.cautions)
        headline, *rest = self._lines()
        return Page(
            "lspnet: time-frequency power", headline, " ".join(rest), sections, list(cautions)
        )

    def _lines(self) -> list[str]:
        counts = listing(
            f"{name} ({n})" for name, n in zip(self.class_names, self.n_trials.sum(0), strict=True)
        )
        kind, baseline = (
            "Induced" if self._options["induced"] else "Total",
            self._options["baseline"],
        )
        name, freqs, times = self._options["estimator"]["name"], self.freqs, self.times
        return [
            f"{kind} power of {len(self.subjects)} subject(s) by estimator={name}.",
            f"The trials are {counts}, with {len(self.ch_names)} channel(s).",
            f"It has {len(freqs)} frequencies from {freqs[0]:g} to {freqs[-1]:g} Hz, and "
            f"{len(times)} times from {times[0]:.3g} to {times[-1]:.3g} s.",
            f"{100 * self.valid.mean():.0f} % of the points are valid.",
            *([f"The baseline is {baseline[0]:g} to {baseline[1]:g} s."] if baseline else []),
        ]

    def __repr__(self) -> str:
        return "\n".join([*self._lines(), *(f"Warning: {text}" for text in self.warnings)])


def _mean(values: np.ndarray, axis: int = 0) -> np.ndarray:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # all may be NaN
        return np.nanmean(values, axis)


def _decibels(power: np.ndarray, reference: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):  # a flat channel has no ratio
        return 10 * np.log10(power / reference)


def _named(spans: Spans, unit: str) -> dict[str, Any]:
    if spans is None:
        return {"all": None}
    if isinstance(spans, Mapping):
        return dict(spans)
    if np.ndim(spans) != 2 or np.shape(spans)[1] != 2:
        raise UsageError(f"Give pairs of numbers in {unit}, as in [(8, 13)], or a dict of them.")
    return {f"{low:g} to {high:g} {unit}": (low, high) for low, high in spans}
