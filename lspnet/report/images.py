"""Class-mean time-frequency images, and the map of where the classes differ."""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import interpolate

from lspnet.data.trials import Trials
from lspnet.errors import listing
from lspnet.evaluation.contrast import Contrast
from lspnet.stages.base import Layout

from .page import Section, first_classes, image_panels, short

_MAX_CLASSES = 12


def draw_image(axes: Any, image: Tensor, layout: Layout, **style: Any) -> Any:
    times = layout.tmin + layout.frame_step * np.arange(layout.shape[-1])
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
    text = f"A cluster-based permutation test of {clusters.n_items} trials or groups within the "
    text += f"verdict's cells, corrected for all {n_channels} channel(s), finds "
    if not p_values:
        return None, text + "no difference."
    outlined = interpolate(torch.from_numpy(clusters.significant).float()[None], shape)[0]
    return outlined, text + (
        f"{len(p_values)} cluster(s), outlined (p = {listing(p_values, 4)}). It shows that the "
        f"{levels} differ, not where the difference begins and ends."
    )


def image_sections(found: Contrast, trials: Trials) -> list[Section]:
    names, words = trials.target.levels(trials.y)[1], trials.target.words
    layout, explained, (outlined, outcome) = (
        found.layout,
        found.explained,
        _outcome(found, words.levels),
    )
    strength = explained.mean((1, 2)) + (0 if outlined is None else outlined.amax((1, 2)))
    channels = strength.argsort(descending=True)[:3].tolist()

    means = found.means[:_MAX_CLASSES, channels[0]]
    peak = float(means.max()) if means.max() > 0 else 1.0
    decibels = 10 * means.clamp(min=peak * 1e-4).log10()
    figure, axes, bar = image_panels(len(means))
    for one, image, title in zip(axes, decibels, names, strict=False):
        drawn = draw_image(
            one, image, layout, vmin=float(decibels.min()), vmax=float(decibels.max())
        )
        one.set_title(short(title))
    figure.colorbar(drawn, bar, label="Power (dB re unit²/Hz)")

    contrast, axes, bar = image_panels(len(channels))
    for one, channel in zip(axes, channels, strict=True):
        top = float(explained[channels].max()) or 1.0
        drawn = draw_image(one, explained[channel], layout, cmap="magma", vmin=0, vmax=top)
        one.set_title(short(layout.ch_names[channel]))
        if outlined is not None and outlined[channel].any():
            fine = np.pad(np.kron(outlined[channel], np.ones((4, 4))), 1)
            one.contour(fine, [0.5], colors="cyan", linewidths=1, extent=drawn.get_extent())
    contrast.colorbar(drawn, bar, label="Variance explained (η²)")
    return [
        Section(
            f"{words.level_means} images",
            f"The images average {found.n_trials} trials of estimator={found.estimator} at "
            f"{layout.ch_names[channels[0]]}, the channel where the {words.levels} differ most. "
            f"The unit is that of the data.{first_classes(len(means), names)}",
            figure=figure,
        ),
        Section(
            f"Where the {words.levels} differ",
            "The colour is the share of the variance in compressed power that the "
            f"{words.levels} explain. {outcome}",
            figure=contrast,
        ),
    ]
