"""A page as data, and writing it as HTML with its figures embedded and beside it."""

import base64
import io
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import torch
from cycler import cycler
from jinja2 import Environment
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from lspnet.errors import UsageError
from lspnet.runs.workers import can_fork, side_by_side
from lspnet.storage import write_bytes, write_text

# Okabe and Ito's colours, which stay apart under the usual kinds of colour blindness.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
_MAX_WORKERS = 4
_QUICK_PNG = {"compress_level": 3}
_STYLE: Any = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "axes.titley": 1.0,  # or every layout would measure the ticks to place each title
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,  # whatever the user's rc says: panels asks for its own
    "font.size": 9,
    "image.cmap": "viridis",
    "legend.frameon": False,
    "pdf.fonttype": 42,  # text stays text, which a drawing program can edit
    "ps.fonttype": 42,
    "svg.fonttype": "none",
    "text.parse_math": False,  # a class name with dollar signs is text
}


@dataclass
class Section:
    title: str
    text: str = ""
    header: Sequence[str] = ()
    rows: Sequence[Sequence[Any]] = ()
    figure: Figure | None = None
    warnings: Sequence[str] = ()
    code: str = ""
    name: str = ""  # of the figure's file, where that is not the title
    build: Callable[[], list["Section"]] | None = None  # see guarded
    is_detail: bool = False  # the terminal leaves it out
    is_slow: bool = False  # it is begun first, so that no worker is left alone with it
    png: bytes = b""  # and its width, once the figure is drawn
    inches: float = 0.0

    @property
    def file_name(self) -> str:
        return self.name or re.sub(r"[^a-z0-9]+", "_", self.title.lower()).strip("_")


@dataclass
class Page:
    title: str
    headline: str
    verdict: str
    sections: list[Section] = field(default_factory=list)
    cautions: Sequence[str] = ()


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


class ReportFigure(Figure):
    """A figure that a notebook shows without pyplot, and that keeps its style when it is saved."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with styled():
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        self.savefig(png := io.BytesIO(), format="png", dpi=110)
        return png.getvalue()


def guarded(title: str, build: Callable[[], list[Section]], is_slow: bool = False) -> list[Section]:
    """Put off building these sections, so that they can be built side by side."""
    return [Section(title, build=build, is_slow=is_slow)]


def built(section: Section) -> list[Section]:
    """Return the sections that one stands for. A figure that fails must never cost the results."""
    try:
        return section.build() if section.build else [section]
    except Exception as error:
        return [Section(section.title, warnings=[_not_drawn(error)])]


def _not_drawn(error: Exception) -> str:
    return f"This figure could not be drawn ({type(error).__name__}: {str(error)[:300]})."


_given_axes: ContextVar[list[Any]] = ContextVar("axes")


@contextmanager
def drawn_into(axes: Any, n_earlier: int = 0) -> Iterator[None]:
    """Let the figure that follows so many others take the user's axes, if there are any."""
    token = _given_axes.set([] if axes is None else [*[None] * n_earlier, axes])
    try:
        yield
        for own in (
            [] if axes is None else np.ravel(axes)
        ):  # its ticks were made under another style
            for label in (*own.get_xticklabels(), *own.get_yticklabels()):
                label.set_parse_math(False)
    finally:
        _given_axes.reset(token)


def _users_axes(n: int) -> list[Any]:
    if not (waiting := _given_axes.get([])) or (given := waiting.pop(0)) is None:
        return []
    if len(axes := np.ravel(given).tolist()) != n:
        raise UsageError(f"This figure has {n} panel(s), and got {len(axes)} axes. Give {n}.")
    return axes


def outline(axes: Any, is_marked: Any, extent: Sequence[float], colour: str) -> None:
    """Draw the border of the marked pixels of an image."""
    if is_marked.any():
        left, right, bottom, top = extent
        fine = np.pad(np.kron(is_marked, np.ones((4, 4))), 1)
        (n_rows, n_columns), limits = fine.shape, axes.axis()
        x = left + (right - left) * (np.arange(n_columns) - 0.5) / (n_columns - 2)
        y = bottom + (top - bottom) * (np.arange(n_rows) - 0.5) / (n_rows - 2)
        axes.contour(x, y, fine, [0.5], colors=colour, linewidths=1)
        axes.axis(limits)


def panels(
    n: int = 1, columns: int = 3, size: tuple[float, float] = (3.1, 2.7), **shared: Any
) -> tuple[Figure, list[Any]]:
    """A figure with ``n`` axes of about ``size`` inches each."""
    if axes := _users_axes(n):
        return axes[0].figure, axes
    columns = min(n, columns)
    rows = -(-n // columns)
    figure = ReportFigure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for unused in axes[n:]:
        unused.remove()
    return figure, axes[:n]


def image_panels(n: int) -> tuple[Figure, list[Any], Any]:
    """A figure with ``n`` axes that share their scales, and the axes of one colour bar.

    Its margins hold only numbers and short titles, so they are fixed: measuring them would take
    longer than the drawing.
    """
    if axes := _users_axes(n):
        return axes[0].figure, axes, axes[-1].inset_axes((1.04, 0, 0.05, 1))
    columns = min(n, 3)
    rows = -(-n // columns)
    inner_width, inner_height = max(2.65 * columns, 3), 2.5 * rows - 0.35
    left, bottom, right, top = 0.75, 0.5, 1.25, 0.3  # inches
    width, height = left + inner_width + right, bottom + inner_height + top
    figure = ReportFigure(figsize=(width, height))
    edges = {"left": left / width, "right": 1 - right / width}
    edges |= {"bottom": bottom / height, "top": 1 - top / height}
    grid = figure.add_gridspec(rows, columns, wspace=0.14, hspace=0.16, **edges)
    axes = [figure.add_subplot(grid[index]) for index in range(n)]
    for index, one in enumerate(axes):
        one.sharex(axes[0])
        one.sharey(axes[0])
        one.xaxis.set_visible(index + columns >= n)
        one.yaxis.set_visible(not index % columns)
    bar = (edges["right"] + 0.15 / width, edges["bottom"], 0.14 / width, inner_height / height)
    return figure, axes, figure.add_axes(bar)


def short(name: str, limit: int = 24) -> str:
    return name if len(name) <= limit else name[: limit - 1] + "…"


def first_classes(n_shown: int, names: Sequence[str]) -> str:
    return f" The first {n_shown} of the {len(names)} classes are shown." * (n_shown < len(names))


def interval_text(interval: Sequence[float | None]) -> str:
    low, high = interval
    return "–" if low is None or high is None else f"{low:z.3f} to {high:z.3f}"


def format_cell(value: Any) -> str:
    if value is None or value != value:
        return "–"
    if isinstance(value, float):
        return f"{value:.3f}" if 1e-3 <= abs(value) < 100 or not value else f"{value:.4g}"
    return str(value)


def _drawn(pending: Section) -> list[Section]:
    """Build the sections, and turn their figures into pictures."""
    sections = built(pending)
    for section in sections:
        if (figure := section.figure) is not None:
            section.figure, section.inches, png = None, figure.get_figwidth(), io.BytesIO()
            try:
                figure.set_dpi(170)
                FigureCanvasAgg(figure).print_png(png, pil_kwargs=_QUICK_PNG)  # savefig draws twice
                section.png = png.getvalue()
            except Exception as error:
                section.warnings = [*section.warnings, _not_drawn(error)]
    return sections


def write_page(build: Callable[[], Page], folder: Path) -> Page:
    """Call ``build`` in the report's style, and draw its sections side by side."""
    with styled():
        page = build()
        order = sorted(range(len(page.sections)), key=lambda i: not page.sections[i].is_slow)
        tasks = [partial(_drawn, page.sections[index]) for index in order]
        has_figures = any(s.build or s.figure is not None for s in page.sections)
        n_workers = min(torch.get_num_threads(), _MAX_WORKERS) if has_figures and can_fork() else 1
        with side_by_side(tasks, n_workers) as results:
            drawn = {index: result() for index, result in zip(order, results, strict=True)}
        page.sections = [section for index in sorted(drawn) for section in drawn[index]]
    images = {}
    for index, section in enumerate(page.sections):
        if section.png:
            write_bytes(folder / "figures" / f"{section.file_name}.png", section.png)
            images[index] = base64.b64encode(section.png).decode()
    environment = Environment(autoescape=True, trim_blocks=True)
    environment.filters["cell"] = format_cell
    template = environment.from_string((files(__package__) / "page.html").read_text("utf-8"))
    write_text(folder / "report.html", template.render(page=page, images=images))
    return page
