"""The figures of a time-frequency analysis: images, scalp maps, and a band's course."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from lspnet.data.positions import placed_info as placed_info
from lspnet.data.trials import InputSpec
from lspnet.errors import UsageError, listing
from lspnet.evaluation.clusters import LEAST_PEOPLE, Clusters
from lspnet.stages.base import Layout

from .images import VEIL, around_zero
from .page import panels, short


def clusters_text(clusters: Clusters | None, ch_names: Sequence[str], is_change: bool) -> str:
    if clusters is None:
        return "It cannot be tested, because the classes are confounded with the design."
    over = (
        f"{clusters.n_people} people"
        if clusters.is_over_people
        else f"{clusters.n_items} trials or groups"
    )
    text = f"A cluster-based permutation test over {over}, corrected for all points, finds "
    if not clusters.p_values:
        return text + ("no change." if is_change else "no difference.")
    channels = listing(np.array(ch_names)[clusters.significant.any((1, 2))], 8)
    text += (
        f"{len(clusters.p_values)} cluster(s) at {channels} (least p = {clusters.p_values[0]:.3f})."
    )
    if 1 < clusters.n_people < LEAST_PEOPLE:
        text += f" A test over people needs {LEAST_PEOPLE}, so this holds for these alone."
    return text


def _borders(centres: np.ndarray) -> np.ndarray:
    if len(centres) == 1:
        return centres + np.array([-0.5, 0.5])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.r_[2 * centres[0] - middles[0], middles, 2 * centres[-1] - middles[-1]]


def images_figure(
    images: Mapping[str, np.ndarray],
    layout: Layout,
    channels: Sequence[int],
    valid: np.ndarray,
    marks: np.ndarray | None,
    unit: str,
    is_signed: bool,
) -> Figure:
    """Draw a row for each channel. The frequencies may be spaced in any way."""
    columns = len(images) if len(images) > 1 else min(3, len(channels))
    figure, axes = panels(
        len(images) * len(channels), columns, (3.6, 2.7), sharex=True, sharey=True
    )
    shown = np.stack([image[list(channels)] for image in images.values()], 1)
    colours = around_zero(shown, valid)
    if not is_signed:
        finite = shown[np.isfinite(shown)]
        colours = (
            {"vmin": finite.min(initial=np.inf), "vmax": finite.max(initial=-np.inf)}
            if finite.size
            else {}
        )
    x, y = _borders(np.array(layout.times)), _borders(np.array(layout.freqs))
    titles = [(channel, title) for channel in channels for title in images]
    for panel, image, (channel, title) in zip(
        axes, shown.reshape(-1, *valid.shape), titles, strict=True
    ):
        drawn = panel.pcolormesh(x, y, image, rasterized=True, **colours)
        panel.pcolormesh(
            x, y, np.dstack([np.ones((*valid.shape, 3)), VEIL * ~valid]), rasterized=True
        )
        if marks is not None and marks[channel].any():
            fine = [np.c_[ends - 1e-6, ends + 1e-6].ravel() for ends in (x, y)]
            panel.contour(
                *fine,
                np.pad(np.kron(marks[channel], np.ones((2, 2))), 1),
                [0.5],
                colors="k",
                linewidths=1,
            )
        panel.set(
            title=f"{short(title, 32)}, {short(layout.ch_names[channel])}",
            xlabel="Time (s)",
            ylabel="Frequency (Hz)",
        )
    for panel in axes:
        panel.label_outer()
    figure.colorbar(drawn, ax=axes, label=unit, shrink=0.9)
    return figure


def scalp_figure(
    maps: Mapping[str, np.ndarray],
    spec: InputSpec,
    marks: np.ndarray | None,
    unit: str,
    is_signed: bool,
) -> Figure:
    import mne

    placed, info = placed_info(spec)
    if not placed:
        raise UsageError("A scalp map needs at least four channels with positions or 10-05 names.")
    values = np.stack([*maps.values()])[:, placed]
    if not (has_value := np.isfinite(values).all(0)).any():
        raise UsageError("The edges decide every point of that band and window, or its baseline.")
    info, values = mne.pick_info(info, np.flatnonzero(has_value)), values[:, has_value]
    reach = abs(values).max() or 1
    style: dict[str, Any] = {"cmap": "viridis", "vlim": (values.min(), values.max())}
    style = {"cmap": "RdBu_r", "vlim": (-reach, reach)} if is_signed else style
    style["mask"] = None if marks is None else marks[placed][has_value]
    figure, axes = panels(len(maps))
    for panel, title, row in zip(axes, maps, values, strict=True):
        drawn = mne.viz.plot_topomap(row, info, axes=panel, contours=0, show=False, **style)[0]
        panel.set_title(short(title, 32))
    figure.colorbar(drawn, ax=axes, label=unit, shrink=0.8)
    return figure


def course_figure(
    courses: Mapping[str, np.ndarray], layout: Layout, channels: Sequence[int], unit: str
) -> Figure:
    """``courses`` hold ratios of power (subject, channel, time)."""
    figure, axes = panels(len(channels), size=(3.6, 2.7), sharey=True)
    for panel, channel in zip(axes, channels, strict=True):
        for title, course in courses.items():
            ratios, n = course[:, channel], len(course)
            (line,) = panel.plot(
                layout.times, 10 * np.log10(ratios.mean(0).clip(1e-3)), label=short(title)
            )
            if n > 1:
                margin = stats.t.ppf(0.975, n - 1) * ratios.std(0, ddof=1) / n**0.5
                ends = (
                    10 * np.log10((ratios.mean(0) + side).clip(0.05)) for side in (-margin, margin)
                )
                panel.fill_between(layout.times, *ends, color=line.get_color(), alpha=0.2, lw=0)
        panel.axhline(0, color="grey", lw=0.5)
        panel.set(title=short(layout.ch_names[channel]), xlabel="Time (s)")
    axes[0].set_ylabel(unit)
    axes[-1].legend()
    return figure
