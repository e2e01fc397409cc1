"""The `data.*` options. conf/common/data.yaml explains each."""

from dataclasses import dataclass
from typing import Any, Literal

from lspnet.errors import UsageError
from lspnet.options import Count, Natural, NonNegative, Positive


@dataclass(frozen=True)
class DataConfig:
    name: Literal["simulated", "files", "bonn", "eegmmidb", "moabb"] = "files"
    path: Any = None  # a text, or a list of them for several data sets
    same_subjects: bool | None = None
    sfreq: Positive | None = None
    channels: list[str] | str | None = None
    subjects: list[str] | str | None = None
    events: dict[str, str | list[str]] | list[str] | None = None
    tmin: float | None = None
    tmax: float | None = None
    classes: str | None = None
    target: str | None = None
    window: Positive | None = None
    step: Positive | None = None
    label_from: Literal["auto", "events", "folder"] = "auto"
    events_file: str | None = None
    subject_pattern: str | None = None
    confounds: list[str] | str | None = None
    columns: list[str] | str | None = None
    background: str | None = None
    interpolate: bool = True
    drop_nonfinite: bool = False
    marker: str | None = None
    table: Literal["auto", "continuous", "trials"] = "auto"
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    variable: str | None = None
    labels: str | None = None
    axes: list[Literal["trial", "channel", "time"]] | None = None
    l_freq: Positive | None = None
    h_freq: Positive | None = None
    notch: Positive | list[Positive] | None = None
    baseline: list[float] | None = None
    reject: Positive | None = None
    causal: bool = False
    # Options of single data sets.
    n_trials: Count = 100
    noise: NonNegative = 0.0
    seed: Natural = 0
    runs: list[int] | None = None
    dataset: str | None = None
    in_pieces: bool = False  # no option: a long file stays on its disk until it is read
    label_values: list[str] | None = None  # no option either: those of the file data.labels

    def __post_init__(self) -> None:
        if self.path is not None:
            paths = (
                [*map(str, self.path)] if isinstance(self.path, list | tuple) else str(self.path)
            )
            object.__setattr__(self, "path", paths)
        if self.tmax is not None and self.tmin is not None and self.tmax <= self.tmin:
            raise UsageError(
                f"data.tmax={self.tmax:g} is not after data.tmin={self.tmin:g}. Raise data.tmax."
            )
        if self.l_freq and self.h_freq and self.l_freq >= self.h_freq:
            raise UsageError(f"data.l_freq={self.l_freq:g} is not below data.h_freq. Lower it.")
        if self.baseline is not None and not (
            len(self.baseline) == 2 and self.baseline[0] < self.baseline[1]
        ):
            raise UsageError("data.baseline takes a start and a later end, as in [-0.2,0].")
        if self.target and self.background:
            raise UsageError("data.background is a class, and data.target a number. Keep one.")
        for key in ("channels", "subjects", "events"):
            if getattr(self, key) in ([], {}):
                raise UsageError(f"data.{key} is empty. Name at least one, or leave it out.")

    @property
    def classes_by_name(self) -> dict[str, list[str]]:
        """The events that make each class of data.events."""
        events = self.events or {}
        codes = events if isinstance(events, dict) else {name: name for name in events}
        return {name: as_list(code) or [] for name, code in codes.items()}


def as_list(value: list[str] | str | None) -> list[str] | None:
    return [value] if isinstance(value, str) else value


_APPLIES_TO = {
    "marker": "tables, events tables, trigger channels and XDF",
    "labels": "recordings that are read from data.path",
    "events_file": "continuous recordings that are read from data.path",
    "variable": ".mat, .npz, .xlsx and XDF",
    "axes": "plain arrays in .mat, .npz and .npy",
    "table": "tables",
    "decimal": "text tables",
    "encoding": "text files and EDF",
    "subject_pattern": "data=files",
    "step": "data.window",
    "background": "data.window on continuous recordings that their events label",
    "tmin": "trials and whole recordings, not to the windows of an event",
    "tmax": "trials and whole recordings, not to the windows of an event",
}


def refuse_idle_options(config: DataConfig, used: set[str]) -> None:
    """An option that is ignored would let the user believe in trials that they do not have."""
    used = used if config.name == "files" else used | {"tmin", "tmax"}  # a set has its defaults
    for option, kinds in _APPLIES_TO.items():
        if (value := getattr(config, option)) not in (None, "auto", 0) and option not in used:
            raise UsageError(
                f"data.{option}={value} has no effect on this data: it applies to {kinds}. "
                "Leave it out."
            )
