"""Labelled trials, and the description of them that a saved model keeps."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from lspnet.errors import listing, warn
from lspnet.targets.base import Target
from lspnet.targets.choice import make_target

from .cleaning import Cleaning
from .ledger import Ledger, counts_used
from .names import natural_order

_BATCH_BYTES = 2**25
_TARGET_ROW = "{name}: mean {mean:.4g}, standard deviation {sd:.4g}, from {min:.4g} to {max:.4g}"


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
    cleaning: Cleaning = Cleaning()
    unit: str = ""  # of the samples, and their reference, if the files stated them
    reference: str = ""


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


@dataclass(frozen=True)
class SpilledTrials:
    """Trials from many files, in scratch space that holds a signal in each row."""

    mapped: np.ndarray
    rows: np.ndarray  # (n_trials, n_channels)

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.rows), self.rows.shape[1], self.mapped.shape[1]

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, positions: Any) -> np.ndarray:
        return np.asarray(self.mapped[self.rows[positions]])


class Span(NamedTuple):
    """An event as its source gave it, in seconds."""

    label: str
    start: float
    stop: float


@dataclass
class Trials:
    x: Any  # float32 (n_trials, n_channels, n_times): an array, or mapped or spilled trials
    y: np.ndarray  # indices into class_names; -1 where the class is unknown. Or the numbers
    spec: InputSpec
    class_names: list[str]
    subjects: np.ndarray  # "" where unknown
    sessions: np.ndarray
    files: np.ndarray
    onsets: np.ndarray  # seconds to the first sample; NaN where that is unknown
    groups: np.ndarray | None = None  # trials that must stay on one side of every split
    n_events: int = 0  # markers or trials found, before any was dropped
    dropped: Counter[str] = field(default_factory=Counter)  # by reason
    warnings: list[str] = field(default_factory=list)
    ledger: Ledger = field(default_factory=Ledger)
    digests: list[bytes] = field(default_factory=list)  # of each trial's samples
    confounds: dict[str, np.ndarray] = field(default_factory=dict)  # equipment, and data.confounds
    copies: np.ndarray | None = None  # the same for trials that repeat each other's samples
    repeated_names: list[str] = field(default_factory=list)  # files that may be one person's
    pieces: np.ndarray | None = None  # how many breaks of its file lie before each
    spans: dict[str, list[Span]] = field(
        default_factory=dict
    )  # by file: what windows were cut from
    has_given_starts: bool = False  # whether the onsets are those of an array
    target_name: str | None = None  # data.target
    # Set by the evaluation, which then makes ``groups`` the units.
    unit: str = ""
    unit_cautions: list[dict[str, str]] = field(default_factory=list)
    atoms: np.ndarray | None = None  # the smallest sets of trials that are not independent
    is_in_order: bool = False  # whether the recorded order is known
    is_along: bool = False  # whether the groups were cut without a look at the labels
    given_subjects: np.ndarray | None = None  # where ``subjects`` joins those with the same samples
    has_former_splits: bool = False  # of a run of format 1
    has_format_2_splits: bool = False

    def __len__(self) -> int:
        return len(self.y)

    @property
    def target(self) -> Target:
        return make_target(self.class_names, self.target_name)

    @property
    def strata(self) -> np.ndarray:
        return self.target.strata(self.y)

    def select(self, rows: np.ndarray) -> Self:
        x = self.x
        optional = {
            name: getattr(self, name)
            for name in ("groups", "copies", "atoms", "given_subjects", "pieces")
        }
        return replace(
            self,
            x=replace(x, rows=x.rows[rows])
            if isinstance(x, MappedTrials | SpilledTrials)
            else x[rows],
            y=self.y[rows],
            subjects=self.subjects[rows],
            sessions=self.sessions[rows],
            files=self.files[rows],
            onsets=self.onsets[rows],
            confounds={name: values[rows] for name, values in self.confounds.items()},
            digests=[self.digests[row] for row in rows],
            **{name: None if ids is None else ids[rows] for name, ids in optional.items()},  # type: ignore
        )

    @property
    def has_older_splits(self) -> bool:
        return self.has_former_splits or self.has_format_2_splits

    @property
    def subject_names(self) -> np.ndarray:
        """The subject of each trial as the files gave it."""
        return self.subjects if self.given_subjects is None else self.given_subjects

    def batches(self) -> Iterator[np.ndarray]:
        size = max(1, _BATCH_BYTES // (4 * self.x.shape[1] * self.x.shape[2]))
        return (self.x[start : start + size] for start in range(0, len(self), size))

    def content_hash(self) -> str:
        """Changes with any sample, label or id, and not with the place of the files."""
        ids = [self.subject_names.tolist(), self.class_names, self.spec.ch_names, self.spec.sfreq]
        content = b"".join(self.digests) + self.target.identity(self.y) + repr(ids).encode()
        return hashlib.sha256(content).hexdigest()[:32]

    def warn_of_losses(self) -> None:
        """Give the warnings, and one for each reason why events were dropped."""
        for text in self.warnings + [f"Dropped {n}: {why}." for why, n in self.dropped.items()]:
            warn(text)

    def summary(self) -> dict[str, Any]:
        return {
            "n_trials": len(self),
            **self.target.summary(self.y),
            "channels": list(self.spec.ch_names),
            "sfreq": self.spec.sfreq,
            "n_times": self.spec.n_times,
            "tmin": self.spec.tmin,
            "n_subjects": len(set(self.subject_names) - {""}),
            "subjects": natural_order(set(self.subject_names.tolist()) - {""}),
            "n_files": len(set(self.files)),
            "n_events": self.n_events,
            "dropped": dict(self.dropped),
            "ledger": self.ledger.summary(),
            "warnings": self.warnings,
        }


def summary_rows(summary: Mapping[str, Any]) -> list[list[str]]:
    duration = summary["n_times"] / summary["sfreq"]
    n_files, subjects = summary["n_files"], summary["subjects"]
    counts = listing(f"{name} ({n})" for name, n in summary["class_counts"].items())
    dropped = listing(f"{n} × {reason}" for reason, n in summary["dropped"].items())
    return [
        [
            "Trials",
            f"{summary['n_trials']} from {summary['n_events']} events in {n_files} file(s)",
        ],
        *([["Used", counts_used(summary["ledger"])]] if summary.get("ledger") else []),
        ["Dropped", dropped],
        ["Target", _TARGET_ROW.format(**summary["target"])]
        if "target" in summary
        else ["Classes", counts],
        ["Channels", f"{len(summary['channels'])}: {listing(summary['channels'], 12)}"],
        [
            "Time",
            f"{summary['tmin']:g} to {summary['tmin'] + duration:.4g} s at {summary['sfreq']:g} Hz",
        ],
        ["Subjects", f"{len(subjects)}: {listing(subjects, 12)}" if subjects else "no ids"],
    ]
