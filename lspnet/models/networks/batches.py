"""Batches of trials on the device, shared out among the ranks."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset, Sampler

from lspnet.ranks import rank_and_world
from lspnet.stages.source import Source, upload


class Batch(NamedTuple):
    x: Tensor
    y: Tensor
    weights: Tensor  # (members, n_trials)
    parts: list[
        tuple[slice, slice]
    ]  # in validation: some members, and the trials that they hold out


class _Batches(Dataset):
    """Gathers whole batches. With ``mean_size``, that stands for each batch's size in its mean."""

    def __init__(
        self, source: Source, y: np.ndarray, weights: np.ndarray, mean_size: float
    ) -> None:
        self.source, self.is_held_out, self.mean_size = source, weights > 0, mean_size
        labels = y.astype(np.float32) if y.dtype.kind == "f" else y
        self.y, self.weights = (
            upload(v, source.device) for v in (labels, weights.astype(np.float32))
        )

    def __getitem__(self, positions: np.ndarray) -> Batch:
        # The ranks share out each batch, so DDP takes the same steps as one process. A rank
        # that gets nothing still has to join in, with a trial of no weight.
        rank, world = rank_and_world()
        mine = positions[rank::world]
        factor = world / (self.mean_size or len(positions)) if len(mine) else 0
        mine = mine if len(mine) else positions[:1]
        places = upload(mine, self.source.device)
        weights = self.weights.index_select(1, places) * factor
        parts = self._parts(mine) if self.mean_size else []
        return Batch(self.source.read(mine), self.y.index_select(0, places), weights, parts)

    def _parts(self, positions: np.ndarray) -> list[tuple[slice, slice]]:
        """Members take turns, so those that hold out a trial are evenly spaced."""
        firsts = self.is_held_out[:, positions].argmax(0)
        starts, parts = np.flatnonzero(np.diff(firsts, prepend=-1)).tolist(), []
        for start, stop in zip(starts, [*starts[1:], len(positions)], strict=True):
            first, *others = np.flatnonzero(self.is_held_out[:, positions[start]]).tolist()
            members = slice(first, None, others[0] - first) if others else slice(first, first + 1)
            parts.append((members, slice(start, stop)))
        return parts


class _Order(Sampler):
    """Batches of nearly equal size. With a seed, their order depends on it and the epoch alone."""

    def __init__(self, positions: np.ndarray, batch_size: int, seed: int | None) -> None:
        self.positions, self.n_batches = positions, math.ceil(len(positions) / batch_size)
        self.rng = None if seed is None else np.random.default_rng(seed)
        self.order, self.n_drawn, self.epoch = positions, 0, 0

    def set_epoch(self, epoch: int) -> None:
        self.epoch = epoch

    def __len__(self) -> int:
        return self.n_batches

    def __iter__(self) -> Iterator[np.ndarray]:
        while self.rng and self.n_drawn <= self.epoch:
            self.order, self.n_drawn = self.rng.permutation(self.positions), self.n_drawn + 1
        yield from np.array_split(self.order, self.n_batches)


def make_loader(
    source: Source,
    y: np.ndarray,
    weights: np.ndarray,
    batch_size: int,
    seed: int | None,
    finish: Callable[[Any], Any] | None = None,
) -> DataLoader:
    """Without a seed the batches are for validation, and their size changes no mean."""
    used = np.flatnonzero(weights.any(0))
    weights = weights / weights[:, used].mean(1, keepdims=True).clip(1e-12)
    if seed is None:
        used = used[np.argsort((weights[:, used] > 0).argmax(0), kind="stable")]
    order = _Order(used, batch_size, seed)
    return DataLoader(
        _Batches(source, y, weights, len(used) / len(order) if seed is None else 0),
        batch_size=None,
        sampler=order,
        collate_fn=finish or _as_it_is,
        generator=torch.Generator(),  # or each epoch would draw from the stream of the dropout
    )


def _as_it_is(batch: Any) -> Any:
    return batch
