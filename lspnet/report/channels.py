"""Figures by channel: spatial patterns, and class-mean waveforms."""

import math
from collections.abc import Sequence
from itertools import takewhile
from typing import Any

import numpy as np
import torch
from matplotlib.figure import Figure
from torch import Tensor

from lspnet.data.meaning.units import volts_in
from lspnet.data.names import find_channels
from lspnet.data.trials import Trials
from lspnet.evaluation.units import unit_ids
from lspnet.grouping import numbered, sums
from lspnet.pipeline import Pipeline
from lspnet.pipeline.steps import in_time
from lspnet.stages.features.bands import usual_covariance
from lspnet.stages.source import even_spread

from .page import COLOURS, Section, first_classes, panels, short
from .scalp import draw_map, scalp

_MAX_PATTERNS, _MAX_VALUES, _LEAST_PEOPLE = 8, 2**24, 5
_PATTERNS = "A pattern shows how a filter's source appears on the channels. Its sign is arbitrary."


def pattern_sections(stage: Any, pipeline: Pipeline, trials: Trials) -> list[Section]:
    names = stage.input.ch_names
    figure = _patterns_figure(
        stage.patterns[:_MAX_PATTERNS, : len(names)], names, stage.output.ch_names
    )
    return [Section("Spatial patterns", _PATTERNS, figure=figure)]


def eye_sections(stage: Any, pipeline: Pipeline, trials: Trials) -> list[Section]:
    title, patterns = "Removed components", stage.patterns[stage.patterns.any(1)]
    if not len(patterns):
        return [
            Section(title, "No independent component looked like the eyes, so none was removed.")
        ]
    names = [f"Eyes {number}" for number in range(1, len(patterns) + 1)]
    text = "These slow, frontal components were taken for the eyes. Their sign is arbitrary."
    return [Section(title, text, figure=_patterns_figure(patterns, stage.input.ch_names, names))]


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


def _mean_and_error(x: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each group of trials counts once."""
    ids = numbered(groups)
    means = sums(x, ids) / np.bincount(ids)[:, None, None]
    return means.mean(0), means.std(0) / np.sqrt(max(1, len(means) - 1))


def evoked_sections(pipeline: Pipeline, trials: Trials, shown: Sequence[str] = ()) -> list[Section]:
    (levels, names), words = trials.target.levels(trials.y), trials.target.words
    stages = list(takewhile(lambda stage: not stage.uses_labels, pipeline.before("spatial")))
    layout, rows = stages[-1].output, even_spread(levels, _MAX_VALUES / math.prod(trials.x.shape))
    x = pipeline.source(trials.x).subset(rows).then(*in_time(stages)).collect().numpy()
    unit = trials.spec.unit and "µV"
    x, y = x * (1e6 * volts_in(trials.spec.unit) if unit else 1), levels[rows]
    over_people = len(set(trials.subjects)) >= _LEAST_PEOPLE
    groups = (trials.subjects if over_people else unit_ids(trials))[rows]
    present = np.unique(y)[: len(COLOURS)]
    means, errors = np.stack([_mean_and_error(x[y == k], groups[y == k]) for k in present], 1)
    contrast = means.var(0).mean(1) / x.var(0, dtype=float).mean(1).clip(1e-300)
    channels = np.argsort(-contrast)[:3].tolist()
    channels = find_channels(shown, layout.ch_names, "The waveforms") if shown else channels
    figure, grid = panels(len(channels), sharey=True)
    for axes, channel in zip(grid, channels, strict=True):
        for mean, error, name in zip(means[:, channel], errors[:, channel], names, strict=False):
            (line,) = axes.plot(layout.times, mean, label=short(name), linewidth=1)
            band = {"color": line.get_color(), "alpha": 0.25, "linewidth": 0}
            axes.fill_between(layout.times, mean - error, mean + error, **band)
        axes.set(title=short(layout.ch_names[channel]), xlabel="Time (s)", xmargin=0)
    grid[0].set(ylabel=f"Amplitude ({unit or 'unit of the data'})")
    grid[-1].legend(fontsize="small")
    text = (
        f"The bands are ± one standard error over {'people' if over_people else 'groups or trials'}"
        f". The {words.levels} differ most at these channels.{first_classes(len(means), names)}"
    )
    if layout.passband[0]:
        text += " A zero-phase high-pass can spread an effect to earlier times."
    return [Section(f"{words.level_means} waveforms", text, figure=figure)]
