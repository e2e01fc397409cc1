"""Class-mean time-frequency images, and the map of where the classes differ."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import adaptive_avg_pool2d, interpolate

from lspnet.data.trials import Trials
from lspnet.errors import listing
from lspnet.evaluation.cells import find_cells
from lspnet.evaluation.clusters import cluster_test
from lspnet.evaluation.splits import Split
from lspnet.evaluation.units import is_in_doubt
from lspnet.functional.compression import asinh
from lspnet.pipeline import Pipeline
from lspnet.stages.base import Layout, make_stage
from lspnet.stages.estimator.base import Estimator
from lspnet.stages.source import even_spread

from .page import Section, first_classes, image_panels, short

_AT_ONCE = 8  # trials, so that the intermediate results stay in the cache
_MAX_CLASSES = 12
_MAX_VALUES = 2**25
_MAX_TESTED_POINTS = 3000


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


def _images(pipeline: Pipeline, trials: Trials) -> tuple[Tensor, np.ndarray, Layout, str]:
    """The images of some rows. A spectrogram stands in where the estimator gives none.

    So it does for stages that were fitted to the labels, after which any classes would differ.
    """
    (preprocess, spatial), estimator = pipeline.chain[:2], pipeline.estimator
    stages = [preprocess] if spatial.uses_labels else [preprocess, spatial]
    if (
        not isinstance(estimator, Estimator)
        or estimator.output.kind != "image"
        or estimator.output.signed
        or estimator.uses_labels
        or estimator.tuned
        or spatial.uses_labels
    ):
        estimator = make_stage("estimator", name="hann")
        estimator.setup(stages[-1].output)
    share = _MAX_VALUES / len(trials) / math.prod(estimator.output.shape)
    rows = even_spread(trials.target.levels(trials.y)[0], share)
    images = pipeline.source(trials.x).subset(rows).then(*stages, estimator).collect()
    return images, rows, estimator.output, estimator.name


def _test(
    compressed: Tensor, trials: Trials, rows: np.ndarray, splits: list[Split]
) -> tuple[Tensor | None, str]:
    """Where a significant cluster lies, and the sentence that says so."""
    n_channels, *shape = compressed.shape[1:]
    shrink = min(1, math.sqrt(_MAX_TESTED_POINTS / compressed[0].numel()))
    n_freqs, n_frames = (max(1, round(size * shrink)) for size in shape)
    coarse = adaptive_avg_pool2d(compressed, (n_freqs, n_frames))
    cells, levels = find_cells(trials, splits), trials.target.words.levels
    clusters = None if is_in_doubt(trials) else cluster_test(coarse.numpy(), rows, cells)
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


def image_sections(pipeline: Pipeline, trials: Trials, splits: list[Split]) -> list[Section]:
    images, rows, layout, name = _images(pipeline, trials)
    (levels, names), words = trials.target.levels(trials.y), trials.target.words
    y = torch.from_numpy(levels[rows])
    members = [y == label for label in range(len(names))]
    typical = images.abs().mean(-1, keepdim=True).median(0).values
    compressed = torch.empty_like(images)
    for some, out in zip(images.split(_AT_ONCE), compressed.split(_AT_ONCE), strict=True):
        out.copy_(asinh((some / typical).nan_to_num(0, 0, 0)))
    centre = compressed.mean(0)
    between = sum(m.float().mean() * (compressed[m].mean(0) - centre) ** 2 for m in members)
    explained = (between / compressed.var(0, correction=0)).nan_to_num(0, 0, 0)
    outlined, outcome = _test(compressed, trials, rows, splits)
    strength = explained.mean((1, 2)) + (0 if outlined is None else outlined.amax((1, 2)))
    channels = strength.argsort(descending=True)[:3].tolist()

    means = torch.stack([images[m, channels[0]].mean(0) for m in members[:_MAX_CLASSES]])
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
            f"The images average {len(y)} trials of estimator={name} at "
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
