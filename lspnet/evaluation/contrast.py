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

_AT_ONCE = 2**17  # values, so that the intermediate results stay in the cache
_MAX_VALUES = 2**25
_MAX_TESTED_POINTS = 3000
_TRIALS_FOR_TAPERS = 200


@dataclass(frozen=True)
class Contrast:
    estimator: str
    replaces: str  # the run's own estimator, if that does not fit the trials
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
    elif estimator.misfit():
        grid = {key: getattr(estimator, key) for key in ("fmin", "fmax", "fstep", "hop")}
        layout, estimator = (
            estimator.input,
            cast(Estimator, make_stage("estimator", "hermite", **grid)),
        )
        estimator.setup(layout)
        some = even_spread(trials.strata, _TRIALS_FOR_TAPERS / len(trials))
        signals = pipeline.source(trials.x).subset(some).then(*pipeline.in_time(stages))
        estimator.fit(*signals.sample(trials.strata[some]))
    share = _MAX_VALUES / len(trials) / math.prod(estimator.output.shape)
    rows = even_spread(trials.target.levels(trials.y)[0], share)
    images = (
        pipeline.source(trials.x).subset(rows).then(*pipeline.in_time(stages), estimator).collect()
    )
    return images, rows, estimator.output, estimator.name


def find_contrast(pipeline: Pipeline, trials: GroupedTrials, splits: list[Split]) -> Contrast:
    images, rows, layout, name = _images(pipeline, trials)
    levels, names = trials.target.levels(trials.y)
    members = torch.from_numpy(levels[rows] == np.arange(len(names))[:, None]).float()
    counts = members.sum(1).view(-1, 1, 1, 1)
    means = torch.tensordot(members, images, 1) / counts
    batches = images.split(1 + _AT_ONCE // images[0].numel())
    typical = torch.cat([some.abs().mean(-1, keepdim=True) for some in batches]).median(0).values
    for some in batches:
        some.copy_(asinh((some / typical).nan_to_num(0, 0, 0)))
    compressed = images.sub_(images[0].clone())  # which makes a constant point exactly zero
    compressed -= compressed.mean(0)
    between = (torch.tensordot(members, compressed, 1) ** 2 / counts).sum(0)
    explained = (between / sum(some.square().sum(0) for some in batches)).nan_to_num(0, 0, 0)

    shrink = min(1, math.sqrt(_MAX_TESTED_POINTS / compressed[0].numel()))
    n_freqs, n_frames = (max(1, round(size * shrink)) for size in compressed.shape[2:])
    coarse, cells = adaptive_avg_pool2d(compressed, (n_freqs, n_frames)), find_cells(trials, splits)
    people = trials.subjects[rows]
    clusters = None if is_in_doubt(trials) else cluster_test(coarse.numpy(), rows, cells, people)
    replaces = own.name if (own := pipeline.estimator) and own.misfit() else ""
    return Contrast(name, replaces, layout, len(rows), means, explained, clusters)
