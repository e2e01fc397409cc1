"""The figures of a decoding: its curve or its matrix, and the patterns at its peaks."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import find_peaks

from .page import COLOURS, outline, panels, short
from .scalp import draw_map, scalp

_MAX_PEAKS, _MAX_LINES = 4, 40


def curve_figure(decoding: Any, title: str, chance: float) -> Figure:
    figure, (axes,) = panels(1, size=(6.0, 3.0))
    times, mean = decoding.times, decoding.scores.mean(0)
    if 1 < len(decoding.scores) <= _MAX_LINES:
        axes.plot(times, decoding.scores.T, color="0.6", linewidth=0.3, alpha=0.4)
    axes.fill_between(times, *decoding.interval, color=COLOURS[0], alpha=0.3, linewidth=0)
    axes.plot(times, mean, color=COLOURS[0])
    axes.axhline(chance, color="black", linestyle="--", linewidth=0.8)
    if times[0] < 0 < times[-1]:
        axes.axvline(0, color="black", linewidth=0.8)
    marked = times[decoding.significant]
    style = {"color": COLOURS[1], "markersize": 3, "transform": axes.get_xaxis_transform()}
    axes.plot(marked, np.full(len(marked), 0.02), "s", **style)
    axes.set(xlabel="Time (s)", ylabel=title, xmargin=0)
    return figure


def matrix_figure(decoding: Any, title: str, chance: float) -> Figure:
    figure, (axes,) = panels(1, size=(4.8, 3.8))
    times, mean, is_image = decoding.times, decoding.scores.mean(0), decoding.freqs is not None
    rows, reach = decoding.freqs if is_image else times, abs(mean - chance).max() or 1
    style = {"cmap": "RdBu_r", "vmin": chance - reach, "vmax": chance + reach, "origin": "lower"}
    drawn = axes.imshow(mean, aspect="auto", extent=(*_edges(times), *_edges(rows)), **style)
    outline(axes, decoding.significant, drawn.get_extent(), "black")
    axes.set(xlabel="Time (s)" if is_image else "Test time (s)")
    axes.set(ylabel="Frequency (Hz)" if is_image else "Training time (s)")
    figure.colorbar(drawn, ax=axes, label=title)
    return figure


def _edges(centres: np.ndarray) -> tuple[float, float]:
    half = (centres[1] - centres[0]) / 2 if len(centres) > 1 else 0.5
    return centres[0] - half, centres[-1] + half


def _peaks(decoding: Any) -> list[tuple[Any, ...]]:
    """Return the best marked points that lie apart in time, or else the best point."""
    mean, marked = decoding.scores.mean(0), decoding.significant
    if decoding.kind == "generalisation":
        mean, marked = mean.diagonal(), marked.diagonal()
    heights = np.atleast_2d(np.where(marked, mean, -2) if marked.any() else mean)
    course = np.r_[-3, heights.max(0), -3]
    found = find_peaks(course, -1.5, distance=max(1, len(course) // 8))[0]
    found = found[np.argsort(-course[found])][: _MAX_PEAKS if marked.any() else 1] - 1
    return [(heights[:, t].argmax(), t)[2 - mean.ndim :] for t in np.sort(found)]


def patterns_figure(decoding: Any) -> Figure:
    evoked, peaks = decoding.patterns, _peaks(decoding)
    maps = np.array([evoked.data[(slice(None), *peak)] for peak in peaks])
    maps, (placed, info) = maps / (abs(maps).max() or 1), scalp(evoked.ch_names)
    figure, grid = panels(len(peaks), 4, (2.2, 2.3), sharey=not placed)
    for axes, values, peak in zip(grid, maps, peaks, strict=True):
        hertz = f", {decoding.freqs[peak[0]]:g} Hz" if len(peak) > 1 else ""
        if placed:
            drawn = draw_map(axes, values[placed], info, 1)
        else:
            axes.bar(range(len(values)), values)
            if len(values) <= 12:
                names = [short(name, 8) for name in evoked.ch_names]
                axes.set_xticks(range(len(values)), names, rotation=90)
        axes.set_title(f"{decoding.times[peak[-1]]:.3g} s{hertz}")
    if placed:
        figure.colorbar(drawn, ax=grid, label="Pattern (of the peak)", shrink=0.8)
    else:
        grid[0].set(ylabel="Pattern (of the peak)")
    return figure
