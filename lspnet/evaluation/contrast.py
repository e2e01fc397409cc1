"""Where the time-frequency images of the classes differ."""

import math
from dataclasses import dataclass
from itertools import takewhile
from typing import cast

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import adaptive_avg_pool2d

from lspnet.functional.compression import asinh
from lspnet.pipeline import Pipeline
from lspnet.stages.base import Layout, make_stage
from lspnet.stages.estimator import Estimator
from lspnet.stages.source import even_spread

from .cells import find_cells
from .clusters import Clusters, cluster_test
from .grouped import GroupedTrials
from .splits import Split
from .units import is_in_doubt

_AT_ONCE = 8  # trials, so that the intermediate results stay in the cache
_MAX_VALUES = 2**25
_MAX_TESTED_POINTS = 3000


@dataclass(frozen=True)
class Contrast:
    estimator: str
    layout: Layout
    n_trials: int
    means: Tensor  # (level, channel, frequency, time)
    explained: Tensor  # (channel, frequency, time): the share of the variance of compressed power
    clusters: Clusters | None  # on a coarser grid. None if the design allows no test


def _images(pipeline: Pipeline, trials: GroupedTrials) -> tuple[Tensor, np.ndarray, Layout, str]:
    """The images of some rows. A spectrogram stands in where the estimator gives none.

    So it does for stages that were fitted to the labels, after which any classes would differ.
    """
    earlier, estimator = pipeline.before("estimator"), pipeline.estimator
    stages = list(takewhile(lambda stage: not stage.uses_labels, earlier))
    if (
        estimator is None
        or estimator.output.kind != "image"
        or estimator.output.signed
        or estimator.uses_labels
        or estimator.tuned
        or stages != earlier
    ):
        estimator = cast(Estimator, make_stage("estimator", name="hann"))
        estimator.setup(stages[-1].output if stages else earlier[0].input)
    share = _MAX_VALUES / len(trials) / math.prod(estimator.output.shape)
    rows = even_spread(trials.target.levels(trials.y)[0], share)
    images = (
        pipeline.source(trials.x).subset(rows).then(*pipeline.in_time(stages), estimator).collect()
    )
    return images, rows, estimator.output, estimator.name


def find_contrast(pipeline: Pipeline, trials: GroupedTrials, splits: list[Split]) -> Contrast:
    images, rows, layout, name = _images(pipeline, trials)
    levels, names = trials.target.levels(trials.y)
    members = [torch.from_numpy(levels[rows] == level) for level in range(len(names))]
    typical = images.abs().mean(-1, keepdim=True).median(0).values
    compressed = torch.empty_like(images)
    for some, out in zip(images.split(_AT_ONCE), compressed.split(_AT_ONCE), strict=True):
        out.copy_(asinh((some / typical).nan_to_num(0, 0, 0)))
    centre = compressed.mean(0)
    between = sum(m.float().mean() * (compressed[m].mean(0) - centre) ** 2 for m in members)
    explained = (between / compressed.var(0, correction=0)).nan_to_num(0, 0, 0)

    shrink = min(1, math.sqrt(_MAX_TESTED_POINTS / compressed[0].numel()))
    n_freqs, n_frames = (max(1, round(size * shrink)) for size in compressed.shape[2:])
    coarse, cells = adaptive_avg_pool2d(compressed, (n_freqs, n_frames)), find_cells(trials, splits)
    people = trials.subjects[rows]
    clusters = None if is_in_doubt(trials) else cluster_test(coarse.numpy(), rows, cells, people)
    means = torch.stack([images[own].mean(0) for own in members])
    return Contrast(name, layout, len(rows), means, explained, clusters)
