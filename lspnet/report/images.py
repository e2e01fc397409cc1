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

from .page import Section, first_classes, image_panels, outline, short

_MAX_CLASSES = 12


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


def _decibels(found: Contrast, channel: int, trials: Trials) -> tuple[Tensor, dict[str, Any], str]:
    """Return the class means, their colours and their unit. The classes share one baseline."""
    means, times = found.means[:_MAX_CLASSES, channel], np.array(found.layout.times)
    peak = float(means.max()) if means.max() > 0 else 1.0
    means, (start, stop) = (
        means.clamp(min=peak * 1e-4),
        trials.spec.cleaning.baseline or (-np.inf, 0),
    )
    if 0 < (is_before := torch.from_numpy((times >= start) & (times < stop))).sum() < len(times):
        levels = 10 * (means / means[..., is_before].mean((0, 2), keepdim=True)).log10()
        reach = float(levels.abs().max()) or 1.0
        return levels, {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}, "dB re baseline"
    levels = 10 * means.log10()
    colours = {"vmin": float(levels.min()), "vmax": float(levels.max())}
    return levels, colours, f"dB re {trials.spec.unit or 'unit'}²/Hz"


def image_sections(found: Contrast, trials: Trials, shown: Sequence[str] = ()) -> list[Section]:
    names, words = trials.target.levels(trials.y)[1], trials.target.words
    layout, explained = found.layout, found.explained
    outlined, outcome = _outcome(found, words.levels)
    strength = explained.mean((1, 2)) + (0 if outlined is None else outlined.amax((1, 2)))
    channels = strength.argsort(descending=True)[:3].tolist()
    channels = find_channels(shown, layout.ch_names, "The images") if shown else channels
    means, colours, unit = _decibels(found, channels[0], trials)
    figure, axes, bar = image_panels(len(means))
    for one, image, title in zip(axes, means, names, strict=False):
        drawn = draw_image(one, image, layout, **colours)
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
            f"{first_classes(len(means), names)}{stand_in}",
            figure=figure,
        ),
        Section(
            f"Where the {words.levels} differ",
            "The colour is the share of the variance in compressed power that the "
            f"{words.levels} explain. {outcome}",
            figure=contrast,
        ),
    ]
