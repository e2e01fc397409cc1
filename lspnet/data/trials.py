"""Labelled trials, and the description of them that a saved model keeps."""

import hashlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

_BATCH_BYTES = 2**25


@dataclass(frozen=True)
class InputSpec:
    """The trials that a pipeline takes, and the uncut trials from which they were picked."""

    ch_names: tuple[str, ...]
    sfreq: float
    n_times: int
    tmin: float = 0.0
    source_ch_names: tuple[str, ...] = ()
    source_n_times: int = 0
    source_tmin: float = 0.0


@dataclass(frozen=True)
class MappedTrials:
    """Some trials, channels and times of a memory map, read only when asked for."""

    mapped: np.ndarray
    rows: np.ndarray
    channels: list[int]
    times: slice

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.rows), len(self.channels), self.times.stop - self.times.start

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, positions: Any) -> np.ndarray:
        picked = self.mapped[self.rows[positions][:, None], self.channels, self.times]
        return np.asarray(picked, np.float32)


@dataclass
class Trials:
    x: Any  # float32 (n_trials, n_channels, n_times): an array or MappedTrials
    y: np.ndarray  # indices into class_names; -1 where the class is unknown
    spec: InputSpec
    class_names: list[str]
    subjects: np.ndarray  # "" where unknown
    sessions: np.ndarray
    files: np.ndarray
    onsets: np.ndarray  # seconds to the first sample; NaN for trials that came ready cut
    groups: np.ndarray | None = None  # trials that must stay on one side of every split
    n_events: int = 0  # markers or trials found, before any was dropped
    dropped: Counter[str] = field(default_factory=Counter)  # by reason
    warnings: list[str] = field(default_factory=list)
    digests: list[bytes] = field(default_factory=list)  # of each trial's samples

    def __len__(self) -> int:
        return len(self.y)

    def batches(self) -> Iterator[np.ndarray]:
        size = max(1, _BATCH_BYTES // (4 * self.x.shape[1] * self.x.shape[2]))
        return (self.x[start : start + size] for start in range(0, len(self), size))

    def content_hash(self) -> str:
        """Changes with any sample, label or id, and not with the place of the files."""
        ids = [self.subjects.tolist(), self.class_names, self.spec.ch_names, self.spec.sfreq]
        content = b"".join(self.digests) + self.y.astype("<i8").tobytes() + repr(ids).encode()
        return hashlib.sha256(content).hexdigest()[:32]

    def summary(self) -> dict[str, Any]:
        counts = np.bincount(self.y[self.y >= 0], minlength=len(self.class_names))
        return {
            "n_trials": len(self),
            "class_counts": dict(zip(self.class_names, counts.tolist(), strict=True)),
            "channels": list(self.spec.ch_names),
            "sfreq": self.spec.sfreq,
            "n_times": self.spec.n_times,
            "tmin": self.spec.tmin,
            "n_subjects": len(set(self.subjects) - {""}),
            "n_files": len(set(self.files)),
            "n_events": self.n_events,
            "dropped": dict(self.dropped),
            "warnings": self.warnings,
        }
