"""Batches of trials, shared out among the ranks."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset, Sampler

from lspnet.ranks import rank_and_world
from lspnet.stages.source import Source

Batch = tuple[Tensor, Tensor, Tensor]


class _Batches(Dataset):
    """Whole batches of (trials, labels, each restart's weight for each trial)."""

    def __init__(self, source: Source, y: np.ndarray, weights: np.ndarray, size: float) -> None:
        self.source, self.y, self.weights, self.size = source, y, weights.astype(np.float32), size

    def __getitem__(self, positions: np.ndarray) -> Batch:
        # The ranks share out each batch, so DDP takes the same steps as one process. A rank
        # that gets nothing still has to join in, with a trial of no weight.
        rank, world = rank_and_world()
        mine = positions[rank::world]
        factor = world / (self.size or len(positions)) if len(mine) else 0
        mine = mine if len(mine) else positions[:1]
        weights = torch.from_numpy(self.weights[:, mine] * np.float32(factor))
        return self.source.read(mine), torch.from_numpy(self.y[mine]), weights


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
    order = _Order(used, batch_size, seed)
    return DataLoader(
        _Batches(source, y, weights, len(used) / len(order) if seed is None else 0),
        batch_size=None,
        sampler=order,
        collate_fn=finish,
        pin_memory=source.device.type == "cuda" and not finish,
        generator=torch.Generator(),  # or each epoch would draw from the stream of the dropout
    )
