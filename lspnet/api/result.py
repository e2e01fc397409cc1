"""The outcome of an evaluation, which prints, draws and saves itself."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lspnet.errors import UsageError, unknown, warn
from lspnet.models.base import NOT_SAVED
from lspnet.pipeline import Pipeline
from lspnet.report.page import Page, Section, built, drawn_into, styled, write_page
from lspnet.report.run import run_page, summary_lines, warning_lines
from lspnet.runs.folder import RunFolder
from lspnet.runs.outcome import Outcome
from lspnet.storage import write_table

from .trials import html_table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_OUTCOMES = ("confusion_matrix", "predicted_against_true")
_BY_CHANNEL = ("_waveforms", "_images", "_differ")


def _figures(sections: Sequence[Section]) -> dict[str, "Figure"]:
    return {own.file_name: own.figure for own in sections if own.figure is not None}


class Result:
    """The scores, the verdict, the test predictions and the fitted model of one evaluation.

    `evaluate` returns it. Printing it shows the verdict and any cautions.

    Attributes
    ----------
    metrics : dict
        What metrics.json holds, such as ``better_than_chance``, ``balanced_accuracy``,
        ``intervals`` and ``cautions``.
    predictions : pandas.DataFrame
        What predictions.csv holds: a row for each test prediction.
    model : lspnet.pipeline.Pipeline
        The model that was fitted on all trials. With ``keep="scores"`` there is none.

    Examples
    --------
    >>> result.metrics["better_than_chance"]
    True
    >>> list(result.predictions)
    ['trial', 'subject', 'repeat', 'fold', 'label', 'predicted', 'p_0', 'p_1']
    """

    def __init__(self, outcome: Outcome) -> None:
        self._outcome = outcome
        self.metrics: dict[str, Any] = outcome.metrics
        self.predictions: pd.DataFrame = outcome.predictions
        self._has_model = "model" in outcome.pipeline.stages

    @property
    def model(self) -> Pipeline:
        if not self._has_model:
            raise UsageError('This run kept only its scores. Evaluate it again with keep="all".')
        return self._outcome.pipeline

    @model.setter
    def model(self, model: Pipeline) -> None:
        self._outcome, self._has_model = self._outcome._replace(pipeline=model), True

    def _page(self, channels: Sequence[str] = ()) -> Page:
        run = self._outcome
        return run_page(self.metrics, self.model, run.trials, run.contrast, run.curves, channels)

    @cached_property
    def _drawn(self) -> list[dict[str, "Figure"]]:
        """The figures of each part of the page."""
        with styled():
            return [_figures(built(section)) for section in self._page().sections]

    @property
    def figures(self) -> dict[str, "Figure"]:
        """The Matplotlib figures of the report, by the names of their files."""
        return {name: figure for part in self._drawn for name, figure in part.items()}

    def plot(
        self, name: str | None = None, *, channels: str | Sequence[str] = (), axes: Any = None
    ) -> "Figure":
        """Return one figure of the report. A notebook shows it, and ``savefig`` writes it.

        In PDF and SVG, its text stays editable.

        Parameters
        ----------
        name : str, optional
            One of the keys of `figures`. The default sets the predictions against the truth.
        channels : str or list of str, optional
            Those that the waveforms or the images show, in place of those that differ most.
        axes : matplotlib.axes.Axes or list of them, optional
            Draw into these, one for each panel.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> result.plot("class_mean_images").savefig("images.pdf")
        """
        name = name or next((n for n in _OUTCOMES if n in self.figures), _OUTCOMES[0])
        if name not in self.figures:
            raise unknown("figure", name, self.figures)
        if not (channels := [channels] if isinstance(channels, str) else list(channels)):
            if axes is None:
                return self.figures[name]
        elif not name.endswith(_BY_CHANNEL):
            raise UsageError(f"{name} is not drawn by channel. Leave out channels.")
        elif name.endswith("_images") and len(channels) > 1:
            raise UsageError(f"{name} shows one channel. Name one.")
        index, part = next((i, list(own)) for i, own in enumerate(self._drawn) if name in own)
        with styled(), drawn_into(axes, part.index(name)):
            build = self._page(channels).sections[index].build
            return _figures(build() if build else [])[name]

    def save(self, folder: str | Path) -> Path:
        """Write a run folder with its report, as ``lspnet train`` does.

        A folder that holds another run is refused. Your own module is saved as its weights. Your
        own scikit-learn estimator would need pickle, and is not; a warning and the report say so.

        Parameters
        ----------
        folder : str or Path

        Returns
        -------
        Path
            The folder, which holds report.html, metrics.json, predictions.csv and model.pt.

        Examples
        --------
        >>> (result.save("my_run") / "report.html").exists()
        True
        """
        run, outcome = RunFolder(Path(folder).expanduser()), self._outcome
        with run.exclusive():
            run.claim(outcome.metrics["config"], outcome.metrics["data_hash"], outcome.code)
            for file, content in outcome.files.items():
                run.put(file, content)
            write_table(run.path / "predictions.csv", outcome.predictions)
            if self._has_model and self.model.can_be_saved:
                self.model.save(run.path / "model.pt")
            self._finish(run)
        return run.path

    def _finish(self, run: RunFolder) -> None:
        run.write("metrics", self.metrics)  # first, so that no figure can cost the scores
        if not self._has_model:
            return
        write_page(self._page, run.path)
        if not self.model.can_be_saved:
            warn(f"{run.path} holds the scores and the report, and no model. {NOT_SAVED}")

    def __repr__(self) -> str:
        return "\n".join(summary_lines(self.metrics) + warning_lines(self.metrics))

    def _repr_html_(self) -> str:
        headline, verdict, *rest = summary_lines(self.metrics) + warning_lines(self.metrics)
        return html_table([["Score", headline], ["Verdict", verdict], *(["", t] for t in rest)])
