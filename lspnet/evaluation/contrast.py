"""Where the time-frequency images of the classes differ."""

import math
from dataclasses import dataclass
from itertools import takewhile
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import adaptive_avg_pool2d

from lspnet.functional.compression import asinh
from lspnet.pipeline.steps import Steps, in_time
from lspnet.stages.base import Layout, make_stage
from lspnet.stages.estimator import GridEstimator
from lspnet.stages.estimator.edges import Density, smoothing_for
from lspnet.stages.source import Source, even_spread

from .cells import find_cells
from .clusters import LEVEL, Clusters, Images, cluster_test
from .grouped import GroupedTrials
from .splits import Split
from .units import is_in_doubt

_AT_ONCE = 2**17  # values, so that the intermediate results stay in the cache
_LEAST_POWER = 0.01  # of the typical; signed tapers can give less than none
_MAX_VALUES = 2**25
_MAX_TESTED_POINTS = 3000
_TRIALS_IN_A_MEAN = 16  # for the tapers of hermite; more would only follow artefacts


@dataclass(frozen=True)
class Contrast:
    estimator: str
    replaces: str  # the run's own estimator, if that does not fit the trials
    layout: Layout
    n_trials: int
    means: Tensor  # (level, channel, frequency, time): a one-sided density
    usual: Tensor  # (channel, frequency, time): the geometric mean, which blinks hardly move
    explained: Tensor  # (channel, frequency, time): the share of the variance of compressed power
    clusters: Clusters | None  # on a coarser grid. None if the design allows no test
    valid: np.ndarray  # (frequency, time): where the edges do not decide
    baseline: np.ndarray  # the valid points before the event
    lacking: str | None  # says where there are none, if the trials start before the event

    def summary(self) -> dict[str, Any]:
        """Return ``clusters`` of metrics.json."""
        found: dict[str, Any] = {
            "estimator": self.estimator,
            "n_trials": self.n_trials,
            "p_values": None,
        }
        if clusters := self.clusters:
            channels = np.array(self.layout.ch_names)[clusters.significant.any((1, 2))].tolist()
            found |= {"p_values": clusters.p_values, "level": LEVEL, "channels": channels}
            found |= {"n_compared": clusters.n_items, "is_over_people": clusters.is_over_people}
        return found


def _imaging(pipeline: Steps, trials: GroupedTrials) -> tuple[Source, Density]:
    """Return the signals and their estimator. A spectrogram stands in where there are no images.

    So it does for stages that were fitted to the labels, after which any classes would differ.
    """
    earlier, estimator = pipeline.before("estimator"), pipeline.estimator
    stages = list(takewhile(lambda stage: not stage.uses_labels, earlier))
    signals = pipeline.source(trials.x).then(*stages)
    options: dict[str, Any] = {"name": "hann"}
    if (
        isinstance(estimator, GridEstimator)
        and estimator.output.kind == "image"
        and not (estimator.output.signed or estimator.uses_labels or estimator.tuned)
        and stages == earlier
    ):
        if not estimator.misfit():
            return signals, Density(estimator)
        options = {key: getattr(estimator, key) for key in ("fmin", "fmax", "fstep", "hop")}
        longest = smoothing_for(estimator.input, _baseline(trials))
        options |= {"name": "hermite", "n_average": _TRIALS_IN_A_MEAN, "max_smoothing": longest}
    # A model of waveforms may go by a slow shift, which the trial's mean would spread in time.
    if keeps_shifts := options["name"] == "hann" and pipeline.config["preprocess"].get(
        "demean", False
    ):
        signals = pipeline.source(trials.x).then(*in_time(stages))
    stand_in = cast(GridEstimator, make_stage("estimator", **options))
    stand_in.setup(stages[-1].output)
    stand_in.to(signals.device)
    if stand_in.learns:
        some = even_spread(trials.strata, 4 * _TRIALS_IN_A_MEAN / len(trials))
        stand_in.fit(*signals.subset(some).sample(trials.strata[some]))
    return signals, Density(stand_in, demeans=not keeps_shifts)


def _baseline(trials: GroupedTrials) -> tuple[float, float] | None:
    spec = trials.spec
    start, stop = spec.cleaning.baseline or (spec.tmin, 0)
    return (
        (start, stop)
        if spec.tmin < 0 < spec.tmin + spec.n_times / spec.sfreq or spec.cleaning.baseline
        else None
    )


@torch.no_grad()
def find_contrast(pipeline: Steps, trials: GroupedTrials, splits: list[Split]) -> Contrast:
    signals, density = _imaging(pipeline, trials)
    estimator = density.estimator
    share = _MAX_VALUES / len(trials) / math.prod(estimator.grid.shape)
    rows = even_spread(trials.target.levels(trials.y)[0], share)
    images = signals.subset(rows).then(density).collect()
    levels, names = trials.target.levels(trials.y)
    members = torch.from_numpy(levels[rows] == np.arange(len(names))[:, None]).float()
    counts = members.sum(1).view(-1, 1, 1, 1)
    means = torch.tensordot(members, images, 1) / counts
    batches = images.split(1 + _AT_ONCE // images[0].numel())
    typical = torch.cat([some.abs().mean(-1, keepdim=True) for some in batches]).median(0).values
    logs = sum(some.maximum(_LEAST_POWER * typical).log_().sum(0) for some in batches)
    for some in batches:
        some.copy_(asinh((some / typical).nan_to_num(0, 0, 0)))
    compressed = images.sub_(images[0].clone())  # which makes a constant point exactly zero
    compressed -= compressed.mean(0)
    between = (torch.tensordot(members, compressed, 1) ** 2 / counts).sum(0)
    explained = (between / sum(some.square().sum(0) for some in batches)).nan_to_num(0, 0, 0)

    shrink = min(1, math.sqrt(_MAX_TESTED_POINTS / compressed[0].numel()))
    n_freqs, n_frames = (max(1, round(size * shrink)) for size in compressed.shape[2:])
    coarse, cells = adaptive_avg_pool2d(compressed, (n_freqs, n_frames)), find_cells(trials, splits)
    clusters = None
    if not is_in_doubt(trials):
        clusters = cluster_test(Images.of(coarse.numpy()), rows, cells, trials.subjects[rows])
    before, lacking = np.zeros_like(density.valid), None
    if baseline := _baseline(trials):
        before = density.baseline_frames(baseline[0], baseline[1] - 1e-6)
        lacking = density.lacking_baseline(before, baseline[1])
    replaces = own.name if (own := pipeline.estimator) and own.misfit() else ""
    return Contrast(
        estimator.name,
        replaces,
        estimator.grid,
        len(rows),
        means,
        torch.exp(cast(Tensor, logs) / len(rows)),
        explained,
        clusters,
        density.valid,
        before,
        lacking,
    )
