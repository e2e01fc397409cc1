"""Class-mean time-frequency images, and the map of where the classes differ."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import interpolate

from lspnet.data.names import find_channels
from lspnet.data.trials import Trials
from lspnet.errors import listing
from lspnet.evaluation.clusters import LEAST_PEOPLE
from lspnet.evaluation.contrast import Contrast
from lspnet.stages.base import Layout

from .page import Section, first_classes, image_panels, outline, panels, short
from .scalp import draw_map, scalp

_MAX_CLASSES = 12
_BANDS = {"Theta": (4, 8), "Alpha and mu": (8, 13), "Beta": (13, 30)}
_WORTH_A_FIGURE = 0.5  # dB
VEIL = 0.55


def around_zero(values: np.ndarray, is_valid: np.ndarray) -> dict[str, Any]:
    """Return colours for changes (..., frequency, time), which suit the valid points."""
    sizes = abs(values[..., is_valid] if is_valid.any() else values)
    sizes = sizes[np.isfinite(sizes)]
    reach = float(np.quantile(sizes, 0.99)) if sizes.any() else 1.0
    return {"cmap": "RdBu_r", "vmin": -(reach or 1.0), "vmax": reach or 1.0}


def draw_image(axes: Any, image: Tensor, layout: Layout, **style: Any) -> Any:
    times = np.array(layout.times) - layout.frame_step / 2  # each pixel is centred on its time
    step = layout.freqs[1] - layout.freqs[0] if len(layout.freqs) > 1 else 1
    extent = (
        times[0],
        times[-1] + layout.frame_step,
        layout.freqs[0] - step / 2,
        layout.freqs[-1] + step / 2,
    )
    axes.set(xlabel="Time (s)", ylabel="Frequency (Hz)")
    return axes.imshow(image.numpy(), origin="lower", aspect="auto", extent=extent, **style)


def _outcome(contrast: Contrast, levels: str) -> tuple[Tensor | None, str]:
    """Where a significant cluster lies, and the sentence that says so."""
    (n_channels, *shape), clusters = contrast.explained.shape, contrast.clusters
    if clusters is None:
        return None, f"It cannot be tested, because the {levels} are confounded with the design."
    p_values = [f"{p:.3f}" for p in clusters.p_values]
    text = f"A cluster-based permutation test over {clusters.n_people} people"
    if not clusters.is_over_people:
        text = f"A cluster-based permutation test of {clusters.n_items} trials or groups"
    text += f", within the verdict's cells and corrected for all {n_channels} channel(s), finds "
    if not p_values:
        return None, text + "no difference."
    scope = " alike across people" * clusters.is_over_people
    if 1 < clusters.n_people < LEAST_PEOPLE:
        scope = f" in at least one of these {clusters.n_people} people, who are too few for more"
    outlined = interpolate(torch.from_numpy(clusters.significant).float()[None], shape)[0]
    return outlined, text + (
        f"{len(p_values)} cluster(s), outlined (p = {listing(p_values, 4)}). It shows that the "
        f"{levels} differ{scope}. It does not show where the difference begins and ends."
    )


def veil(axes: Any, is_valid: np.ndarray, extent: Sequence[float]) -> None:
    """Pale the points of an image that the trial's edges decide."""
    white = np.dstack([np.ones((*is_valid.shape, 3)), VEIL * ~is_valid])
    axes.imshow(white, origin="lower", aspect="auto", extent=extent, interpolation="nearest")


def _decibels(found: Contrast, channel: int) -> tuple[Tensor, str]:
    """Return the class means against their shared baseline, or else against their mean."""
    means, frames = found.means[:_MAX_CLASSES, channel].double(), torch.from_numpy(found.baseline)
    unit = "dB re baseline" if frames.any() else "dB re the mean at each frequency"
    frames = frames if frames.any() else torch.ones_like(frames)
    reference = (means.mean(0) * frames).sum(1, keepdim=True) / frames.sum(1, keepdim=True)
    return 10 * (means / reference).clamp(min=0.01).log10(), unit


def image_sections(found: Contrast, trials: Trials, shown: Sequence[str] = ()) -> list[Section]:
    names, words = trials.target.levels(trials.y)[1], trials.target.words
    layout, explained = found.layout, found.explained
    outlined, outcome = _outcome(found, words.levels)
    strength = explained.mean((1, 2)) + (0 if outlined is None else outlined.amax((1, 2)))
    channels = strength.argsort(descending=True)[:3].tolist()
    channels = find_channels(shown, layout.ch_names, "The images") if shown else channels
    means, unit = _decibels(found, channels[0])
    colours = around_zero(means.numpy(), found.valid)
    figure, axes, bar = image_panels(len(means))
    for one, image, title in zip(axes, means, names, strict=False):
        drawn = draw_image(one, image, layout, **colours)
        veil(one, found.valid, drawn.get_extent())
        one.set_title(short(title))
    figure.colorbar(drawn, bar, label=f"Power ({unit})")
    contrast, axes, bar = image_panels(len(channels))
    for one, channel in zip(axes, channels, strict=True):
        top = float(explained[channels].max()) or 1.0
        drawn = draw_image(one, explained[channel], layout, cmap="magma", vmin=0, vmax=top)
        one.set_title(short(layout.ch_names[channel]))
        if outlined is not None:
            outline(one, outlined[channel].numpy(), drawn.get_extent(), "cyan")
    contrast.colorbar(drawn, bar, label="Variance explained (η²)")
    stand_in = bool(found.replaces) * (
        f" The model uses estimator={found.replaces}, which does not fit these trials, so the "
        f"images are drawn and tested with {found.estimator}."
    )
    return [
        Section(
            f"{words.level_means} images",
            f"The images average {found.n_trials} trials of estimator={found.estimator} at "
            f"{layout.ch_names[channels[0]]}, the channel where the {words.levels} differ most."
            f"{first_classes(len(means), names)}{stand_in} The edges decide the pale points.",
            figure=figure,
            warnings=[found.lacking] if found.lacking else [],
        ),
        Section(
            f"Where the {words.levels} differ",
            "The colour is the share of the variance in compressed power that the "
            f"{words.levels} explain. {outcome}",
            figure=contrast,
        ),
    ]


def change_sections(found: Contrast) -> list[Section]:
    """Show where on the scalp the rhythms change over the trial, if they do."""
    layout, mean = found.layout, found.usual.double().numpy()
    freqs, times = np.array(layout.freqs), np.array(layout.times)
    changes, courses, has_baseline = {}, {}, found.baseline.any()
    for name, (low, high) in _BANDS.items():
        rows = (freqs >= low) & (freqs <= high)
        frames = np.flatnonzero(found.valid[rows].all(0))
        early = np.flatnonzero(found.baseline[rows].all(0)) if has_baseline else frames[:1]
        if rows.any() and len(early) and len(late := frames[frames > early[-1]][2:]):
            with np.errstate(all="ignore"):  # a flat channel has no change
                ratios = (mean[:, rows] / mean[:, rows][..., early].mean(2, keepdims=True)).mean(1)
                decibels = np.nan_to_num(10 * np.log10(ratios), neginf=0, posinf=0)
            title = f"{name}, {low}–{high} Hz"
            changes[title], courses[title] = (
                decibels[:, late].mean(1),
                (times[frames], decibels[:, frames]),
            )
    if max((abs(change).max() for change in changes.values()), default=0) < _WORTH_A_FIGURE:
        return []
    placed, info = scalp(layout.ch_names)
    figure, axes = panels(len(changes) * (1 + bool(placed)), columns=len(changes))
    for index, (title, change) in enumerate(changes.items()):
        if placed:
            drawn = draw_map(axes[index], change[placed], info, abs(change[placed]).max() or 1)
            figure.colorbar(drawn, ax=axes[index], shrink=0.7, label="dB")
        line, (seconds, decibels) = axes[index - len(changes)], courses[title]
        for channel in np.argsort(-abs(change))[:3]:
            line.plot(seconds, decibels[channel], label=short(layout.ch_names[channel]))
        line.set(xlabel="Time (s)", ylabel="Change (dB)")
        line.legend()
        axes[index].set_title(title)
    text = (
        "The geometric mean of the power of all trials is set against the "
        f"{'baseline' if has_baseline else 'start of the trial'}. The lines are the channels that "
        "change most. Nothing here is tested; lspnet tfr does that."
    )
    return [Section("Change over the trial", text, figure=figure)]
