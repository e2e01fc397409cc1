"""Figures by channel: spatial patterns, and class-mean waveforms."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from matplotlib.figure import Figure
from torch import Tensor

from lspnet.data.trials import Trials
from lspnet.pipeline import Pipeline
from lspnet.stages.features.bands import usual_covariance

from .page import COLOURS, Section, first_classes, panels, short
from .scalp import draw_map, scalp

_MAX_PATTERNS = 8
_PATTERNS = "A pattern shows how a filter's source appears on the channels. Its sign is arbitrary."


def pattern_sections(stage: Any, pipeline: Pipeline, trials: Trials) -> list[Section]:
    names = stage.input.ch_names
    figure = _patterns_figure(
        stage.patterns[:_MAX_PATTERNS, : len(names)], names, stage.output.ch_names
    )
    return [Section("Spatial patterns", _PATTERNS, figure=figure)]


def learned_pattern_sections(network: Any, pipeline: Pipeline, trials: Trials) -> list[Section]:
    """Of the filters that the first layer weighs most, in each path of the first restart."""
    x, _ = pipeline.source(trials.x).then(*pipeline.before("estimator")).sample(trials.strata)
    patterns, titles = [], []
    for name, path, uses in zip(
        network.paths, network.paths.values(), network.classifier.uses(), strict=True
    ):
        signals = x @ path.atoms * path.gain if name == "signed" else x.diff()
        chosen = uses.argsort(descending=True)[: _MAX_PATTERNS // 2]
        filters = path.filters().detach()[chosen] @ path.whitening
        if (found := filters @ usual_covariance(signals @ signals.mT).float()).any():
            patterns.append(found)
            titles += [f"{name} {index + 1}" for index in chosen.tolist()]
    figure = _patterns_figure(torch.cat(patterns), network.input.ch_names, titles)
    text = f"{_PATTERNS} These are the filters that each branch of the network weighs most."
    return [Section("Spatial patterns", text, figure=figure)]


def _patterns_figure(shapes: Tensor, names: Sequence[str], titles: Sequence[str]) -> Figure:
    import mne

    patterns = (shapes / shapes.abs().amax(1, keepdim=True)).nan_to_num(0).numpy()
    with mne.use_log_level("error"):
        placed, info = scalp(names)
        figure, grid = panels(len(patterns), 4, (2.2, 2.3))
        for axes, pattern, title in zip(grid, patterns, titles, strict=False):
            axes.set_title(title)
            if placed:
                drawn = draw_map(axes, pattern[placed], info, 1)
                continue
            axes.bar(np.arange(1, len(names) + 1), pattern)
            axes.set(xlabel="Channel", ylabel="Weight (of the peak)")
            if len(names) <= 12:
                axes.set_xticks(range(1, len(names) + 1), [short(n, 8) for n in names], rotation=90)
    if placed:
        figure.colorbar(drawn, ax=grid, label="Weight (of the peak)", shrink=0.8)
    return figure


def evoked_sections(stage: Any, pipeline: Pipeline, trials: Trials) -> list[Section]:
    (levels, names), words = trials.target.levels(trials.y), trials.target.words
    x, y = pipeline.source(trials.x).then(*pipeline.before("estimator")).sample(levels)
    cosines = stage.cosines
    x = x @ cosines @ cosines.T * (2 / len(cosines))
    means = torch.stack([x[y == label].mean(0) for label in y.unique()[: len(COLOURS)]])
    contrast = (means.var(0).mean(1) / x.var(0).mean(1)).nan_to_num(0)
    channels = contrast.argsort(descending=True)[:3].tolist()
    times = stage.input.tmin + np.arange(x.shape[-1]) / stage.input.sfreq
    figure, grid = panels(len(channels), sharey=True)
    for axes, channel in zip(grid, channels, strict=True):
        for mean, name in zip(means, names, strict=False):
            axes.plot(times, mean[channel].numpy(), label=short(name))
        axes.set(title=short(stage.input.ch_names[channel]), xlabel="Time (s)")
    grid[0].set(ylabel="Amplitude (unit)")
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside right upper")
    text = f"The means are low-passed at {stage.fmax:g} Hz. "
    text += f"The {words.levels} differ most at these channels.{first_classes(len(means), names)}"
    return [Section(f"{words.level_means} waveforms", text, figure=figure)]
