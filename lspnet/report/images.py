"""Class-mean time-frequency images, and the map of where the classes differ."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from lspnet.data.trials import Trials
from lspnet.pipeline import Pipeline
from lspnet.stages.base import Layout, make_stage
from lspnet.stages.estimator.base import Estimator

from .page import Section, panels, short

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


def _images(pipeline: Pipeline, trials: Trials) -> tuple[Tensor, Tensor, Layout, str]:
    """From the pipeline's estimator if it gives images, else from a spectrogram in its place."""
    (preprocess, spatial), estimator = pipeline.chain[:2], pipeline.estimator
    if (
        not isinstance(estimator, Estimator)
        or estimator.output.kind != "image"
        or estimator.output.signed
    ):
        estimator = make_stage("estimator", name="hann")
        estimator.setup(spatial.output)
    source = pipeline.source(trials.x).then(preprocess).then(spatial).then(estimator)
    return *source.sample(trials.y), estimator.output, estimator.name


def image_sections(pipeline: Pipeline, trials: Trials) -> list[Section]:
    images, y, layout, name = _images(pipeline, trials)
    members = [y == label for label in range(len(trials.class_names))]
    typical = images.abs().mean(-1, keepdim=True).median(0).values
    compressed = (images / typical).nan_to_num(0, 0, 0).asinh()
    centre = compressed.mean(0)
    between = sum(m.float().mean() * (compressed[m].mean(0) - centre) ** 2 for m in members)
    explained = (between / compressed.var(0, correction=0)).nan_to_num(0, 0, 0)
    channels = explained.flatten(1).mean(1).argsort(descending=True)[:3].tolist()

    means = torch.stack([images[m, channels[0]].mean(0) for m in members[:_MAX_CLASSES]])
    peak = float(means.max()) if means.max() > 0 else 1.0
    decibels = 10 * means.clamp(min=peak * 1e-4).log10()
    figure, axes = panels(len(means), sharex=True, sharey=True, size=(3.1, 2.7))
    for one, image, title in zip(axes, decibels, trials.class_names, strict=False):
        drawn = draw_image(
            one, image, layout, vmin=float(decibels.min()), vmax=float(decibels.max())
        )
        one.set_title(short(title))
    figure.colorbar(drawn, ax=axes, label="Power (dB re unit²/Hz)")

    contrast, axes = panels(
        len(channels), sharey=True, size=(3.1 if len(channels) > 1 else 4.6, 2.7)
    )
    for one, channel in zip(axes, channels, strict=True):
        top = float(explained[channels].max()) or 1.0
        drawn = draw_image(one, explained[channel], layout, cmap="magma", vmin=0, vmax=top)
        one.set_title(short(layout.ch_names[channel]))
    contrast.colorbar(drawn, ax=axes, label="Variance explained (η²)")
    return [
        Section(
            "Class-mean images",
            f"Estimator {name} at {layout.ch_names[channels[0]]}, the channel where the classes "
            f"differ most, over {len(y)} trials. The unit is that of the data.",
            figure=figure,
        ),
        Section(
            "Where the classes differ",
            "The share of the variance in compressed power that the class explains. With no true "
            f"difference it is about {(len(members) - 1) / (len(y) - 1):.3f} on average, and more "
            "after a filter fitted to the labels. It describes these trials, and is no test.",
            figure=contrast,
        ),
    ]
