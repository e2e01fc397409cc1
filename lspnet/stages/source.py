"""Trials on their way through the stages: held in memory or on disk, or computed by batch."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lspnet.data.limits import GB
from lspnet.data.scratch import ScratchRows, has_room
from lspnet.errors import warn
from lspnet.functional.memory import gpu_resident_bytes

Step = Callable[[Tensor], Tensor]
# Learning makes working copies, some in float64. No option sets it, or that would change the fit.
_SAMPLE_BYTES = GB / 6
_NO_ROOM = (
    "The temporary folder has no room for the transformed trials, so each epoch transforms them "
    "again. Set TMPDIR to a larger disk, or raise cache_gb."
)


def upload(values: np.ndarray | Tensor, device: torch.device) -> Tensor:
    """Send them to the device. From pinned memory, the host does not wait for the copy."""
    values = torch.as_tensor(values)
    if device.type == "cuda" and values.is_cpu:
        values = values.pin_memory()
    return values.to(device, non_blocking=True)


@dataclass(frozen=True)
class Source:
    """Some rows of ``store``, and the steps that they still have to pass.

    ``store`` is anything that gives rows for an array of indices: an array, a memory map, or a
    tensor on the host or on the ``device``.
    ``batch_size`` bounds the working memory, and ``cache_bytes`` what is kept.
    """

    store: Any
    rows: np.ndarray
    device: torch.device
    batch_size: int
    cache_bytes: float
    steps: tuple[Step, ...] = ()
    branches: tuple["Source", ...] = ()  # the same trials, further along each of several ways

    def __len__(self) -> int:
        return len(self.rows)

    def subset(self, positions: np.ndarray) -> "Source":
        branches = tuple(branch.subset(positions) for branch in self.branches)
        return replace(self, rows=self.rows[positions], branches=branches)

    def then(self, *steps: Step) -> "Source":
        return replace(self, steps=self.steps + steps)

    def read(self, positions: np.ndarray) -> Tensor:
        """Return stored rows on the device, before the steps."""
        rows = self.rows[positions]
        if isinstance(self.store, Tensor):
            return upload(self.store.index_select(0, upload(rows, self.store.device)), self.device)
        return upload(np.ascontiguousarray(self.store[rows], np.float32), self.device)

    def apply(self, batch: Tensor) -> Tensor:
        for step in self.steps:
            batch = step(batch)
        return batch

    def batches(self) -> Iterator[Tensor]:
        """Smaller ones after the device has run out of memory."""
        start, size = 0, self.batch_size
        while len(positions := np.arange(start, min(start + size, len(self)))):
            try:
                batch = self.apply(self.read(positions))
            except torch.OutOfMemoryError:
                if not (size := len(positions) // 2):
                    raise
                continue
            yield batch
            start += len(batch)

    @torch.no_grad()
    def gather(self, device: torch.device | None = None) -> Tensor:
        """Return every trial after the steps, on the source's device or on that one."""
        out, start, device = torch.empty(0), 0, device or self.device
        for batch in self.batches():
            if len(batch) == len(self):
                return batch.to(device)
            if not start:
                out = torch.empty(len(self), *batch.shape[1:], dtype=batch.dtype, device=device)
            out[start : start + len(batch)] = batch
            start += len(batch)
        return out

    def collect(self) -> Tensor:
        """Return them on the host."""
        return self.gather(torch.device("cpu"))

    def trial_bytes(self) -> int:
        return self.subset(np.arange(1)).gather().nbytes

    def _fits_on_device(self, n_bytes: int) -> bool:
        return self.device.type != "cpu" and n_bytes <= gpu_resident_bytes(self.device)

    @torch.no_grad()
    def cached(self, spill: bool = False) -> "Source":
        """The same trials with the steps done, on the device or in memory if they fit there.

        With ``spill``, larger ones go to the disk.
        """
        is_home = isinstance(self.store, Tensor) and self.store.device.type == self.device.type
        if not self.steps and (is_home or self.device.type == "cpu"):
            return self
        first = self.subset(np.arange(1)).gather()
        if self._fits_on_device(n_bytes := len(self) * first.nbytes):
            return self.holding(self.gather())
        if not self.steps:
            return self
        if n_bytes <= self.cache_bytes:
            return self.holding(self.collect())
        if not spill or first.dtype != torch.float32:
            return self
        if not has_room(n_bytes):
            warn(_NO_ROOM)
            return self
        scratch = ScratchRows()
        for batch in self.batches():
            scratch.append(batch.cpu())
        return self.holding(scratch.mapped())

    def holding(self, results: Any) -> "Source":
        return replace(self, store=results, rows=np.arange(len(self)), steps=())

    def patched(self, positions: np.ndarray, other: "Source") -> "Source | None":
        """Return it with ``other`` in those places, or None unless both are held in memory."""
        if self.steps or other.steps or not isinstance(self.store, Tensor):
            return None
        pairs = zip(self.branches, other.branches, strict=True)
        branches = [own.patched(positions, theirs) for own, theirs in pairs]
        if None in branches:
            return None
        rows, new = (source.gather(self.store.device) for source in (self, other))
        rows[positions] = new
        return replace(self.holding(rows), branches=tuple(filter(None, branches)))

    def sample(self, y: np.ndarray, strata: np.ndarray | None = None) -> tuple[Tensor, Tensor]:
        """Trials to learn from, on the device: all, or an even spread of each stratum or class."""
        share = _SAMPLE_BYTES / (len(self) * self.trial_bytes())
        chosen = even_spread(y if strata is None else strata, share)
        return self.subset(chosen).gather(), upload(y[chosen], self.device)


def even_spread(y: np.ndarray, share: float) -> np.ndarray:
    """The positions of about that share of each class, and of at least two."""
    if share >= 1:
        return np.arange(len(y))
    members = [np.flatnonzero(y == label) for label in np.unique(y)]
    counts = [max(min(len(m), 2), int(share * len(m))) for m in members]
    spread = [m[np.arange(n) * len(m) // n] for m, n in zip(members, counts, strict=True)]
    return np.sort(np.concatenate(spread))
