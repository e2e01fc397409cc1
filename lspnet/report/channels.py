"""Figures by channel: spatial patterns, and class-mean waveforms."""

from typing import Any

import numpy as np
import torch

from lspnet.data.names import channel_key
from lspnet.data.trials import Trials
from lspnet.pipeline import Pipeline

from .page import COLOURS, Section, panels, short

_MAX_PATTERNS = 8


def _scalp(ch_names: tuple[str, ...]) -> tuple[list[int], Any]:
    """The channels that have a place in the 10-05 system, and MNE's description of them."""
    import mne

    montage = mne.channels.make_standard_montage("standard_1005")
    spelled = {name.casefold(): name for name in montage.ch_names}
    positions = montage.get_positions()["ch_pos"]
    by_place = {  # T3 and T7 are one place
        tuple(positions[name].round(4)): (index, name)
        for index, channel in enumerate(ch_names)
        if (name := spelled.get(channel_key(channel)))
    }
    if len(by_place) < max(4, len(ch_names) / 2):
        return [], None
    indices, names = zip(*by_place.values(), strict=True)
    return list(indices), mne.create_info(list(names), 1.0, "eeg").set_montage(montage)


def pattern_sections(stage: Any, pipeline: Pipeline, trials: Trials) -> list[Section]:
    import mne

    names = stage.input.ch_names
    patterns = stage.patterns[:_MAX_PATTERNS, : len(names)]
    patterns = (patterns / patterns.abs().amax(1, keepdim=True)).nan_to_num(0).numpy()
    with mne.use_log_level("error"):
        placed, info = _scalp(names)
        figure, grid = panels(len(patterns), 4, (2.2, 2.3))
        for axes, pattern, title in zip(grid, patterns, stage.output.ch_names, strict=False):
            axes.set_title(title)
            if placed:
                style = {"cmap": "RdBu_r", "vlim": (-1, 1), "contours": 0, "show": False}
                drawn, _ = mne.viz.plot_topomap(pattern[placed], info, axes=axes, **style)
                continue
            axes.bar(np.arange(1, len(names) + 1), pattern)
            axes.set(xlabel="Channel", ylabel="Weight (of the peak)")
            if len(names) <= 12:
                axes.set_xticks(range(1, len(names) + 1), [short(n, 8) for n in names], rotation=90)
    if placed:
        figure.colorbar(drawn, ax=grid, label="Weight (of the peak)", shrink=0.8)
    text = "How the source behind each filter shows on the channels. The sign is arbitrary."
    return [Section("Spatial patterns", text, figure=figure)]


def evoked_sections(stage: Any, pipeline: Pipeline, trials: Trials) -> list[Section]:
    preprocess, spatial = pipeline.chain[:2]
    x, y = pipeline.source(trials.x).then(preprocess).then(spatial).sample(trials.y)
    cosines = stage.cosines
    x = x @ cosines @ cosines.T * (2 / len(cosines))
    means = torch.stack([x[y == label].mean(0) for label in y.unique()[: len(COLOURS)]])
    contrast = (means.var(0).mean(1) / x.var(0).mean(1)).nan_to_num(0)
    channels = contrast.argsort(descending=True)[:3].tolist()
    times = stage.input.tmin + np.arange(x.shape[-1]) / stage.input.sfreq
    figure, grid = panels(len(channels), sharey=True)
    for axes, channel in zip(grid, channels, strict=True):
        for mean, name in zip(means, trials.class_names, strict=False):
            axes.plot(times, mean[channel].numpy(), label=short(name))
        axes.set(title=short(stage.input.ch_names[channel]), xlabel="Time (s)")
    grid[0].set(ylabel="Amplitude (unit)")
    grid[0].legend()
    text = f"Up to {stage.fmax:g} Hz, at the channels where the classes differ most."
    return [Section("Class-mean waveforms", text, figure=figure)]
