"""Remembers trials by hashes, from which no sample and no name can be read."""

import hashlib
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from .cutting.copies import fingerprints
from .limits import in_batches

_SHAPES_A_TRIAL = 8
_BATCH_VALUES = 2**18


def _scrambled(content: bytes) -> int:
    return int.from_bytes(hashlib.blake2b(content, digest_size=8).digest(), "little", signed=True)


def _hashes(batch: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the hash of each trial, those of its shapes, and the trial of each shape."""
    shapes, holders = fingerprints(batch)
    # What is kept tells too little to solve for the shape.
    shapes = shapes >> 16
    return np.array([_scrambled(trial.tobytes()) for trial in batch], np.int64), shapes, holders


@dataclass(frozen=True)
class Seen:
    """The trials that a model's weights were trained on.

    A trial is known again by its exact samples, or by a few of its shapes. Those survive another
    unit, baseline or cut, but no other filter or reference.
    """

    hashes: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    is_complete: bool = False  # whether no weight came from anywhere else

    def including(self, x: Any, rows: np.ndarray) -> Self:
        found = [self.hashes]
        for batch in in_batches(x, rows, _BATCH_VALUES, np.float32):
            whole, shapes, holders = _hashes(batch)
            order = np.lexsort((shapes, holders))
            ranks = np.arange(len(order)) - np.searchsorted(holders[order], holders[order])
            found += [whole[np.ptp(batch, axis=2).any(1)], shapes[order][ranks < _SHAPES_A_TRIAL]]
        return type(self)(np.unique(np.concatenate(found)), self.is_complete)

    def holds(self, x: Any, rows: np.ndarray) -> np.ndarray:
        """For each of those trials, whether it is among them."""
        found = []
        for batch in in_batches(x, rows, _BATCH_VALUES, np.float32):
            whole, shapes, holders = _hashes(batch)
            is_known = np.isin(shapes, self.hashes)
            pairs = np.unique(np.c_[holders, shapes][is_known], axis=0)
            n_shared = np.bincount(pairs[:, 0], minlength=len(batch))
            found.append(np.isin(whole, self.hashes) | (n_shared > 1))
        return np.concatenate(found)
