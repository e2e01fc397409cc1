"""Batches of trials, shared out among the ranks."""

import math
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset

from lspnet.ranks import rank_and_world
from lspnet.stages.source import Source

Batch = tuple[Tensor, Tensor, Tensor]


class _Batches(Dataset):
    """Whole batches of (trials, labels, each restart's weight for each trial)."""

    def __init__(self, source: Source, y: np.ndarray, weights: np.ndarray) -> None:
        self.source, self.y, self.weights = source, y, weights.astype(np.float32)

    def __getitem__(self, positions: np.ndarray) -> Batch:
        # The ranks share out each batch, so DDP takes the same steps as one process. A rank
        # that gets nothing still has to join in, with a trial of no weight.
        rank, world = rank_and_world()
        mine = positions[rank::world]
        factor = world / len(positions) if len(mine) else 0
        mine = mine if len(mine) else positions[:1]
        weights = torch.from_numpy(self.weights[:, mine] * np.float32(factor))
        return self.source.read(mine), torch.from_numpy(self.y[mine]), weights


class _Order:
    """Batches of nearly equal size, shuffled anew for each epoch if there is a seed."""

    def __init__(self, positions: np.ndarray, batch_size: int, seed: int | None) -> None:
        self.positions, self.n_batches = positions, math.ceil(len(positions) / batch_size)
        self.rng = None if seed is None else np.random.default_rng(seed)

    def __len__(self) -> int:
        return self.n_batches

    def __iter__(self) -> Iterator[np.ndarray]:
        order = self.rng.permutation(self.positions) if self.rng else self.positions
        return iter(np.array_split(order, self.n_batches))


def make_loader(
    source: Source, y: np.ndarray, weights: np.ndarray, batch_size: int, seed: int | None
) -> DataLoader:
    used = np.flatnonzero(weights.any(0))
    weights = weights / weights[:, used].mean(1, keepdims=True).clip(1e-12)
    return DataLoader(
        _Batches(source, y, weights),
        batch_size=None,
        sampler=_Order(used, batch_size, seed),
        pin_memory=source.device.type == "cuda",
        generator=torch.Generator(),  # or each epoch would draw from the stream of the dropout
    )
