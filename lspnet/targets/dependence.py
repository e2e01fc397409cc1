"""How a target's values hang together within groups and along a recording."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from lspnet.grouping import centred, is_pure, numbered, ranks_within, shuffled_within

_UNIFORM_SHARE = 0.8  # of the variance, between the groups
_LEAST_BLOCKS, _BLOCK_MEMORIES = 5, 5  # in a recording; and a block's length, in memory lengths


class Dependence(ABC):
    """What groups, cells and permutations need to know of a kind of target."""

    is_often_sorted: bool  # whether files tend to store their trials sorted by it

    @abstractmethod
    def is_uniform(self, ids: np.ndarray, y: np.ndarray) -> np.ndarray:
        """For each trial, whether its value belongs to all that share its id."""

    @abstractmethod
    def value_of_each(self, ids: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return one value for each of the numbered ids, within which ``y`` is uniform."""

    @abstractmethod
    def changes_slowly(self, y: np.ndarray, owners: np.ndarray, n_changes: int) -> bool:
        """Whether neighbours in a recording are far more alike than in a random order."""

    @abstractmethod
    def memory(self, y: np.ndarray, owners: np.ndarray) -> float:
        """Return how many of these neighbouring items tell as much of the target as one."""

    @abstractmethod
    def blocks(self, y: np.ndarray, owners: np.ndarray, runs: np.ndarray) -> np.ndarray:
        """Number the stretches that stay whole, from the runs of one value. All are in order."""

    @abstractmethod
    def contrasts(self, y: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Return what the verdict's test sets against the ranked outputs within each cell."""

    @abstractmethod
    def exchange(self, cells: np.ndarray, order: np.ndarray, rng: Any) -> np.ndarray:
        """Draw a permutation within the cells that keeps what the null hypothesis allows."""


@dataclass(frozen=True)
class ClassDependence(Dependence):
    n_classes: int

    is_often_sorted = True

    def is_uniform(self, ids: np.ndarray, y: np.ndarray) -> np.ndarray:
        return is_pure(ids, y)

    def value_of_each(self, ids: np.ndarray, y: np.ndarray) -> np.ndarray:
        return y[np.unique(ids, return_index=True)[1]]

    def changes_slowly(self, y: np.ndarray, owners: np.ndarray, n_changes: int) -> bool:
        counts = np.zeros((owners.max() + 1, y.max() + 1))
        np.add.at(counts, (owners, y), 1)
        sizes = counts.sum(1).clip(1)
        differing = 1 - ((counts / sizes[:, None]) ** 2).sum(1)
        expected = sizes @ differing
        spread = np.sqrt(sizes @ np.minimum(differing**2, differing * (1 - differing)))
        return bool(n_changes < min(0.7 * expected, expected - 2.5 * spread))

    def memory(self, y: np.ndarray, owners: np.ndarray) -> float:
        return 1.0  # a run of one class is one item already

    def blocks(self, y: np.ndarray, owners: np.ndarray, runs: np.ndarray) -> np.ndarray:
        return runs

    def contrasts(self, y: np.ndarray, cells: np.ndarray) -> np.ndarray:
        return np.eye(self.n_classes)[y]

    def exchange(self, cells: np.ndarray, order: np.ndarray, rng: Any) -> np.ndarray:
        return shuffled_within(cells, rng)


class NumberDependence(Dependence):
    is_often_sorted = False

    def is_uniform(self, ids: np.ndarray, y: np.ndarray) -> np.ndarray:
        """An age that rises a little between sessions still belongs to the person."""
        ids = numbered(ids)
        n_free, within = len(y) - ids.max() - 1, (centred(y[:, None], ids) ** 2).sum()
        is_shared = n_free > len(y) / 4 and within <= (1 - _UNIFORM_SHARE) * n_free * y.var()
        return is_pure(ids, y) | is_shared

    def value_of_each(self, ids: np.ndarray, y: np.ndarray) -> np.ndarray:
        firsts = y[np.unique(ids, return_index=True)[1]]  # so that equal values stay equal
        return firsts + np.bincount(ids, y - firsts[ids]) / np.bincount(ids)

    def changes_slowly(self, y: np.ndarray, owners: np.ndarray, n_changes: int) -> bool:
        return self.memory(y, owners) > 1

    def memory(self, y: np.ndarray, owners: np.ndarray) -> float:
        """How many neighbours in a recording tell as much as one, judged by adjacent ranks."""
        ranks = ranks_within(y, owners) - 0.5
        are_pairs = owners[1:] == owners[:-1]
        likeness = (ranks[1:] * ranks[:-1])[are_pairs].sum() / max(ranks @ ranks, 1e-12)
        if likeness < max(0.1, 2.5 / np.sqrt(max(1, are_pairs.sum()))):
            return 1.0
        return float((1 + likeness) / max(1 - likeness, 1e-6))

    def blocks(self, y: np.ndarray, owners: np.ndarray, runs: np.ndarray) -> np.ndarray:
        """Cut each recording into equal stretches, far longer than the target's memory."""
        sizes = np.bincount(owners)
        counts = (sizes // (_BLOCK_MEMORIES * self.memory(y, owners))).clip(_LEAST_BLOCKS)
        places = np.searchsorted(runs, runs) - np.searchsorted(owners, owners)
        return numbered(owners, places * counts[owners] // sizes[owners])

    def contrasts(self, y: np.ndarray, cells: np.ndarray) -> np.ndarray:
        return ranks_within(y, cells)[:, None]

    def exchange(self, cells: np.ndarray, order: np.ndarray, rng: Any) -> np.ndarray:
        """Rotate the cells that lie along a recording, which keeps a slow target slow."""
        permutation, rows = shuffled_within(cells, rng), np.lexsort((order, cells))
        sizes, own = np.bincount(cells), cells[rows]
        firsts = np.searchsorted(own, own)
        places = (np.arange(len(rows)) - firsts + rng.integers(sizes.clip(1))[own]) % sizes[own]
        is_along = np.isfinite(order[rows])
        permutation[rows[is_along]] = rows[firsts + places][is_along]
        return permutation
