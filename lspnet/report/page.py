"""A page as data, and writing it as HTML with its figures embedded and beside it."""

import base64
import io
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import Any

import matplotlib
from cycler import cycler
from jinja2 import Environment
from matplotlib.figure import Figure

from lspnet.storage import write_bytes, write_text

# Okabe and Ito's colours, which stay apart under the usual kinds of colour blindness.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
_QUICK_PNG = {"compress_level": 3}
_STYLE: Any = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "font.size": 9,
    "image.cmap": "viridis",
    "legend.frameon": False,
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


def guarded(title: str, build: Callable[[], list[Section]]) -> list[Section]:
    """A figure that cannot be drawn must never cost the results."""
    try:
        return build()
    except Exception as error:
        return [Section(title, warnings=[_not_drawn(error)])]


def _not_drawn(error: Exception) -> str:
    return f"This figure could not be drawn ({type(error).__name__}: {str(error)[:300]})."


def panels(
    n: int = 1, columns: int = 3, size: tuple[float, float] = (3.1, 2.7), **shared: Any
) -> tuple[Figure, list[Any]]:
    """A figure with ``n`` axes of about ``size`` inches each."""
    columns = min(n, columns)
    rows = -(-n // columns)
    figure = ReportFigure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for unused in axes[n:]:
        unused.remove()
    return figure, axes[:n]


def short(name: str, limit: int = 24) -> str:
    return name if len(name) <= limit else name[: limit - 1] + "…"


def format_cell(value: Any) -> str:
    if value is None or value != value:
        return "–"
    if isinstance(value, float):
        return f"{value:.3f}" if 1e-3 <= abs(value) < 100 or not value else f"{value:.4g}"
    return str(value)


def write_page(build: Callable[[], Page], folder: Path) -> Page:
    """``build`` is called here, so that its figures are drawn in the report's style."""
    with styled():
        page, images = build(), {}
        for index, section in enumerate(page.sections):
            if section.figure is not None:
                png = io.BytesIO()
                try:
                    section.figure.savefig(png, format="png", dpi=170, pil_kwargs=_QUICK_PNG)
                except Exception as error:
                    section.figure, section.warnings = None, [*section.warnings, _not_drawn(error)]
                    continue
                write_bytes(folder / "figures" / f"{section.file_name}.png", png.getvalue())
                images[index] = base64.b64encode(png.getvalue()).decode()
    environment = Environment(autoescape=True, trim_blocks=True)
    environment.filters["cell"] = format_cell
    template = environment.from_string((files(__package__) / "page.html").read_text("utf-8"))
    write_text(folder / "report.html", template.render(page=page, images=images))
    return page
