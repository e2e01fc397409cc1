"""Makes the augmentations that the config group asks for."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from lspnet import nn as layers
from lspnet.errors import UsageError, unknown
from lspnet.objects import built, is_named, parameters_of
from lspnet.options import NonNegative, Share, configure
from lspnet.presets import OBJECT
from lspnet.stages.base import Layout


@dataclass(frozen=True)
class _Standard:
    """conf/augment/standard.yaml explains each."""

    shift: NonNegative = 0.0
    channel_dropout: Share = 0.0
    noise: NonNegative = 0.0
    time_mask: NonNegative = 0.0
    freq_mask: NonNegative = 0.0
    mixup: NonNegative = 0.0


def _standard(options: _Standard, layout: Layout) -> list[Any]:
    steps = [
        options.shift and layers.TimeShift(options.shift, layout.sfreq),
        options.channel_dropout and layers.ChannelDropout(options.channel_dropout),
        options.noise and layers.GaussianNoise(options.noise),
        options.time_mask and layers.TimeMask(options.time_mask, layout.sfreq),
        options.freq_mask and layers.FrequencyMask(options.freq_mask, layout.sfreq),
        options.mixup and layers.Mixup(options.mixup, len(layout.class_names)),
    ]
    return [step for step in steps if step]


def _takes_labels(step: Any) -> bool:
    names = parameters_of(step.forward if isinstance(step, nn.Module) else step)
    return bool({"y", "labels", "target", "targets"} & set(names[1:2]))


class Augmenter:
    """Applies steps that take a batch of waveforms, or that batch and its labels."""

    def __init__(self, given: Mapping[str, Any], layout: Layout) -> None:
        options = dict(given)
        if OBJECT in options or is_named(options):
            own = options.get(OBJECT, options)
            offered = {"sfreq": layout.sfreq, "n_classes": len(layout.class_names)}
            steps = [
                built(s, "augment", **offered) for s in (own if isinstance(own, list) else [own])
            ]
            steps = [t for s in steps for t in (s if type(s) is nn.Sequential else [s])]
            self.steps = copy.deepcopy(steps)
        elif (name := options.pop("name", "standard")) == "standard":
            self.steps = _standard(configure(_Standard, options, "augment"), layout)
        else:
            raise unknown("augment", name, ("none", "standard"))
        if not all(map(callable, self.steps)):
            raise UsageError("augment takes a name, a module, a function or a list of them.")
        self.with_labels = [_takes_labels(step) for step in self.steps]

    @torch.no_grad()
    def __call__(self, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        for step, with_labels in zip(self.steps, self.with_labels, strict=True):
            shape, step = (
                x.shape,
                step.to(x.device).train() if isinstance(step, nn.Module) else step,
            )
            found = step(x, y) if with_labels else step(x)
            x, y = found if isinstance(found, tuple) else (found, y)
            if not isinstance(y, Tensor) or getattr(x, "shape", None) != shape:
                raise UsageError(
                    f"augment: {type(step).__name__} must return a batch of shape {tuple(shape)}, "
                    "or that and one tensor of labels. For mixup, use lspnet.nn.Mixup."
                )
        return x, y
