"""Labelled trials, and the description of them that a saved model keeps."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, NamedTuple, Self, TypeVar, cast

import numpy as np

from lspnet.errors import listing, warn
from lspnet.targets.base import Target
from lspnet.targets.choice import make_target

from .cleaning import Cleaning
from .ledger import Ledger, counts_used
from .names import natural_order
from .preparation import Preparation

T = TypeVar("T")
Table = dict[str, np.ndarray]  # a column for each title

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
    types: tuple[str, ...] = ()  # of the channels, if any is no scalp EEG
    positions: tuple[tuple[float, ...], ...] = ()  # of the channels, if the files gave all
    preparation: Preparation | None = None

    @property
    def kinds(self) -> tuple[str, ...]:
        return self.types or ("",) * len(self.ch_names)

    def as_continuous(self) -> "InputSpec":
        """Return it with the baseline of the training epochs, for trials that lspnet cuts."""
        if self.cleaning.baseline or not (self.preparation and self.preparation.baseline):
            return self
        return replace(self, cleaning=replace(self.cleaning, baseline=[*self.preparation.baseline]))

    def with_channels(self, names: Sequence[str]) -> "InputSpec":
        """Return it with these channels. Any that it lacks are scalp electrodes."""
        types = dict(zip(self.ch_names, self.types, strict=False))
        places = dict(zip(self.ch_names, self.positions, strict=False))
        return replace(
            self,
            ch_names=tuple(names),
            types=tuple(types.get(name, "eeg") for name in names if types),
            positions=tuple(places[name] for name in names if places.keys() >= set(names)),
        )


@dataclass(frozen=True)
class MappedTrials:
    """Some trials, channels and times of a memory map, read only when asked for."""

    mapped: np.ndarray
    rows: np.ndarray
    channels: list[int]
    times: slice

    @classmethod
    def of(cls, x: Any) -> Any:
        """Return the samples in a form from which `Trials.select` copies none."""
        if not isinstance(x, np.ndarray):
            return x
        return cls(x, np.arange(len(x)), list(range(x.shape[1])), slice(0, x.shape[2]))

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
class ReadingLog:
    """What the sources held beside the trials, and what became of it."""

    n_events: int = 0  # markers or trials found, before any was dropped
    dropped: Counter[str] = field(default_factory=Counter)  # by reason
    warnings: list[str] = field(default_factory=list)
    ledger: Ledger = field(default_factory=Ledger)
    repeated_names: list[str] = field(default_factory=list)  # files that may be one person's
    spans: dict[str, list[Span]] = field(default_factory=dict)  # by file: what was cut to windows


class Column(Generic[T]):
    """An attribute that stands for a column of ``table``, and is None where there is none."""

    def __init__(self, title: str) -> None:
        self.title = title

    def __get__(self, trials: Any, owner: type | None = None) -> T:
        return cast(T, self if trials is None else trials.table.get(self.title))

    def __set__(self, trials: Any, values: T) -> None:
        trials.table = _with_columns(trials.table, {self.title: values})


def _with_columns(table: Table, columns: Mapping[str, Any]) -> Table:
    return {title: own for title, own in {**table, **columns}.items() if own is not None}


DATASET = "source: data set"  # the column that only a study of several has
# The user's own columns cannot take these titles.
OWN_COLUMNS = (
    *("row", "subject", "session", "file", "onset", "piece", "digest", "copy"),
    *("group", "atom", "given_subject", "given_group"),
)


@dataclass
class Trials:
    """The samples and labels of trials, and one table with a row for each."""

    x: Any  # float32 (n_trials, n_channels, n_times): an array, or mapped or spilled trials
    y: np.ndarray  # indices into class_names; -1 where the class is unknown. Or the numbers
    spec: InputSpec
    class_names: list[str]
    table: Table
    target_name: str | None = None  # data.target
    confound_columns: dict[str, str] = field(default_factory=dict)  # equipment, and data.confounds
    log: ReadingLog = field(default_factory=ReadingLog)

    rows = Column[np.ndarray]("row")  # in the user's input, before any trial was left out
    subjects = Column[np.ndarray]("subject")  # "" where unknown
    sessions = Column[np.ndarray]("session")
    files = Column[np.ndarray]("file")
    onsets = Column[np.ndarray]("onset")  # seconds to the first sample; NaN where unknown
    pieces = Column[np.ndarray | None]("piece")  # how many breaks of its file lie before it
    datasets = Column[np.ndarray | None](DATASET)
    digests = Column[np.ndarray]("digest")  # of its samples
    copies = Column[np.ndarray | None]("copy")  # the same where trials repeat each other's samples
    groups = Column[np.ndarray | None]("group")  # trials that must stay on one side of every split

    def __len__(self) -> int:
        return len(self.y)

    @property
    def target(self) -> Target:
        return make_target(self.class_names, self.target_name)

    @property
    def strata(self) -> np.ndarray:
        return self.target.strata(self.y)

    @property
    def confounds(self) -> dict[str, np.ndarray]:
        return {name: self.table[title] for name, title in self.confound_columns.items()}

    @property
    def dropped(self) -> Counter[str]:
        return self.log.dropped

    @property
    def warnings(self) -> list[str]:
        return self.log.warnings

    @property
    def subject_names(self) -> np.ndarray:
        """The subject of each trial as the files gave it."""
        return self.table.get("given_subject", self.subjects)

    def with_columns(self, **columns: np.ndarray | None) -> Self:
        return replace(self, table=_with_columns(self.table, columns))

    def with_log(self, **changes: Any) -> Self:
        return replace(self, log=replace(self.log, **changes))

    def select(self, rows: np.ndarray) -> Self:
        x = self.x
        x = (
            replace(x, rows=x.rows[rows])
            if isinstance(x, MappedTrials | SpilledTrials)
            else x[rows]
        )
        table = {title: values[rows] for title, values in self.table.items()}
        return replace(self, x=x, y=self.y[rows], table=table)

    def batches(self, n_bytes: int = _BATCH_BYTES) -> Iterator[np.ndarray]:
        size = max(1, n_bytes // (4 * self.x.shape[1] * self.x.shape[2]))
        return (self.x[start : start + size] for start in range(0, len(self), size))

    def content_hash(self) -> str:
        """Changes with any sample, label or id, and not with the place of the files."""
        ids = [self.subject_names.tolist(), self.class_names, self.spec.ch_names, self.spec.sfreq]
        content = self.digests.tobytes() + self.target.identity(self.y) + repr(ids).encode()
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
            "n_events": self.log.n_events,
            "dropped": dict(self.dropped),
            "ledger": self.log.ledger.summary(),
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
