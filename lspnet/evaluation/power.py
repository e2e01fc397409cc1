"""The mean power of each person, class and channel, summed as the trials pass, and its tests."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from lspnet.data.limits import check_memory
from lspnet.data.names import natural_order
from lspnet.data.trials import MappedTrials
from lspnet.functional.compression import asinh
from lspnet.functional.precision import full_precision
from lspnet.progress import Progress
from lspnet.stages.estimator.edges import Density
from lspnet.stages.source import Source

from .cells import find_cells
from .clusters import Clusters, Images, change_test, cluster_test
from .grouped import GroupedTrials
from .units import is_in_doubt, unit_ids

EVERYONE = "all"
_KNEE = 1e-4  # of the usual power; above it, the tests compare logarithms


class MeanPower:
    """A condition is one person's trials of one class. An empty one has NaN throughout."""

    def __init__(
        self, trials: GroupedTrials, signals: Source, density: Density, is_induced: bool
    ) -> None:
        self.trials, self.signals, self.density, self.is_induced = (
            trials,
            signals,
            density,
            is_induced,
        )
        self.people = np.where(trials.subject_names == "", EVERYONE, trials.subject_names)
        self.subjects = natural_order(self.people.tolist())
        self.levels, self.names = trials.target.levels(trials.y)
        places = {name: index for index, name in enumerate(self.subjects)}
        self.conditions = (
            np.array([places[name] for name in self.people]) * len(self.names) + self.levels
        )
        shape = (len(self.subjects), len(self.names))
        self.counts = np.bincount(self.conditions, minlength=math.prod(shape)).reshape(shape)

    def _batches(self, rows: np.ndarray) -> Iterator[tuple[np.ndarray, Tensor, Tensor]]:
        """Give the rows of one condition in batches, with their signals and what has power."""
        signals, evoked = self.signals.subset(rows), None
        if self.is_induced:
            evoked = torch.stack([batch.sum(0) for batch in signals.batches()]).sum(0) / len(rows)
        start, loss = 0, math.sqrt(1 - 1 / len(rows)) or math.nan  # the mean takes some noise along
        for batch in signals.batches():
            some, start = rows[start : start + len(batch)], start + len(batch)
            yield some, batch, batch if evoked is None else (batch - evoked) / loss

    @torch.no_grad()
    def measure(self, with_itc: bool, progress: Progress) -> None:
        """Fill ``power`` and ``itc``, both (subject, class, channel, frequency, time)."""
        shape, density = (self.counts.size, *self.density.layout.shape), self.density
        check_memory(
            f"The power of {shape[0]} conditions at {math.prod(shape[1:])} points",
            4.0 * math.prod(shape) * (3 + with_itc),
            "Ask for fewer freqs or channels, or raise estimator.hop.",
        )
        power = np.full(shape, np.nan, np.float32)
        itc, done = np.full(shape if with_itc else 0, np.nan, np.float32), 0
        for condition in np.flatnonzero(self.counts):
            rows = np.flatnonzero(self.conditions == condition)
            n, powers, phases = len(rows), torch.zeros((), dtype=torch.float64), torch.zeros(())
            for some, signals, with_power in self._batches(rows):
                powers = powers + density.uncorrected(with_power).sum(0).double()
                phases = phases + density.phases(signals).sum(0) if with_itc else phases
                progress("Trials", done := done + len(some), len(self.trials))
            power[condition] = (powers * density.gains / n).cpu().numpy()
            if with_itc and n > 1:
                # Pairwise phase consistency: the coherence squared, without its bias of 1 / n.
                squares = phases.square().sum(-2)
                consistency = ((squares - n) / (n * (n - 1)) * (squares > 0)).cpu().numpy()
                itc[condition] = np.sign(consistency) * np.sqrt(abs(consistency).clip(max=1))
        self.power = power.reshape(*self.counts.shape, *shape[1:])
        self.itc = itc.reshape(self.power.shape) if with_itc else None

    @cached_property
    def _to_usual(self) -> Tensor:
        levels = abs(self.power.mean(-1, keepdims=True)).reshape(-1, *self.power.shape[2:4], 1)
        with np.errstate(all="ignore"):
            gains = 1 / (_KNEE * np.nanmedian(levels, 0))
        return torch.from_numpy(np.nan_to_num(gains, posinf=0)).to(self.signals.device)

    def _images(
        self, rows: np.ndarray, valid: np.ndarray, baseline: np.ndarray | None = None
    ) -> Images:
        """Those trials' log power, less its mean over the ``baseline`` points if they are given."""
        device, shape = self.signals.device, self.density.layout.shape
        if baseline is not None:
            shares = (
                torch.from_numpy(baseline / baseline.sum(1, keepdims=True).clip(1))
                .float()
                .to(device)
            )

        @torch.no_grad()
        def weighted_sums(weights: np.ndarray) -> np.ndarray:
            total = torch.zeros(len(weights), math.prod(shape), device=device)
            for condition in np.unique(self.conditions[rows]):
                for some, _, signals in self._batches(rows[self.conditions[rows] == condition]):
                    logs = asinh(self.density(signals) * self._to_usual).nan_to_num(0, 0, 0)
                    logs = (
                        logs if baseline is None else logs - (logs * shares).sum(-1, keepdim=True)
                    )
                    part = torch.from_numpy(weights[:, np.searchsorted(rows, some)]).to(device)
                    with full_precision(logs):
                        total.addmm_(part, logs.flatten(1))
            return total.cpu().numpy()

        return Images(shape, weighted_sums, valid)

    def rows_of(self, *levels: int) -> np.ndarray:
        """Return the trials of those classes. A lone trial has no induced power."""
        has_power = self.counts.ravel()[self.conditions] > self.is_induced
        return np.flatnonzero(np.isin(self.levels, levels) & has_power)

    def test_classes(self, first: int, second: int, seed: int) -> Clusters | None:
        if is_in_doubt(self.trials):
            return None
        rows = self.rows_of(first, second)
        pair = only(self.trials, rows)
        images = self._images(rows, self.density.valid)
        return cluster_test(images, np.arange(len(rows)), find_cells(pair), pair.subjects, seed)

    def test_change(self, level: int, baseline: np.ndarray, seed: int) -> Clusters:
        rows = self.rows_of(level)
        valid = self.density.valid & baseline.any(1, keepdims=True) & ~baseline.any(0)
        images = self._images(rows, valid, baseline)
        return change_test(images, unit_ids(self.trials)[rows], self.trials.subjects[rows], seed)


def only(trials: GroupedTrials, rows: np.ndarray) -> GroupedTrials:
    """Return those trials with just their classes, and with no copy of their samples."""
    if len(rows) == len(trials):
        return trials
    picked = replace(trials, x=MappedTrials.of(trials.x)).select(rows)
    y, names = trials.target.narrowed(picked.y)
    return replace(picked, y=y, class_names=names)
