"""The outcome of an evaluation, which prints, draws and saves itself."""

from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lspnet.errors import unknown, warn
from lspnet.evaluation.contrast import find_contrast
from lspnet.models.base import NOT_SAVED
from lspnet.pipeline import Pipeline
from lspnet.report.page import Page, built, styled, write_page
from lspnet.report.run import run_page, summary_lines
from lspnet.runs.folder import RunFolder
from lspnet.runs.outcome import Outcome
from lspnet.storage import write_table

from .trials import html_table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_OUTCOMES = ("confusion_matrix", "predicted_against_true")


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
        The model that was fitted on all trials.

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
        self.model: Pipeline = outcome.pipeline

    def _page(self) -> Page:
        run = self._outcome
        contrast = partial(find_contrast, self.model, run.trials, run.splits)  # only if it is drawn
        return run_page(self.metrics, self.model, run.trials, contrast, run.curves)

    @cached_property
    def figures(self) -> dict[str, "Figure"]:
        """The Matplotlib figures of the report, by the names of their files."""
        with styled():
            sections = [own for section in self._page().sections for own in built(section)]
        return {own.file_name: own.figure for own in sections if own.figure is not None}

    def plot(self, name: str | None = None) -> "Figure":
        """Return one figure of the report. A notebook shows it, and ``savefig`` writes it.

        Parameters
        ----------
        name : str, optional
            One of the keys of `figures`. The default sets the predictions against the truth.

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
        return self.figures[name]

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
            if self.model.can_be_saved:
                self.model.save(run.path / "model.pt")
            self._finish(run)
        return run.path

    def _finish(self, run: RunFolder) -> None:
        write_page(self._page, run.path)
        run.write("metrics", self.metrics)  # last: it marks the run as finished
        if not self.model.can_be_saved:
            warn(f"{run.path} holds the scores and the report, and no model. {NOT_SAVED}")

    def __repr__(self) -> str:
        return "\n".join(summary_lines(self.metrics))

    def _repr_html_(self) -> str:
        headline, verdict, *rest = summary_lines(self.metrics)
        return html_table([["Score", headline], ["Verdict", verdict], *(["", t] for t in rest)])
