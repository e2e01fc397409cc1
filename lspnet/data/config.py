"""The `data.*` options. conf/common/data.yaml explains each."""

from dataclasses import dataclass
from typing import Literal

from lspnet.errors import UsageError
from lspnet.options import Count, Natural, NonNegative, Positive


@dataclass(frozen=True)
class DataConfig:
    name: Literal["simulated", "files", "bonn", "eegmmidb", "moabb"] = "files"
    path: str | None = None
    sfreq: Positive | None = None
    channels: list[str] | str | None = None
    subjects: list[str] | str | None = None
    events: dict[str, str | list[str]] | list[str] | None = None
    tmin: float | None = None
    tmax: float | None = None
    classes: str | None = None
    window: Positive | None = None
    step: Positive | None = None
    label_from: Literal["auto", "events", "folder"] = "auto"
    events_file: str | None = None
    subject_pattern: str | None = None
    drop_nonfinite: bool = False
    marker: str | None = None
    table: Literal["auto", "continuous", "trials"] = "auto"
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    variable: str | None = None
    labels: str | None = None
    axes: list[Literal["trial", "channel", "time"]] | None = None
    # Options of single data sets.
    n_trials: Count = 100
    noise: NonNegative = 0.0
    seed: Natural = 0
    runs: list[int] | None = None
    dataset: str | None = None

    def __post_init__(self) -> None:
        if self.tmax is not None and self.tmin is not None and self.tmax <= self.tmin:
            raise UsageError(
                f"data.tmax={self.tmax:g} is not after data.tmin={self.tmin:g}. Raise data.tmax."
            )
        for key in ("channels", "subjects", "events"):
            if getattr(self, key) in ([], {}):
                raise UsageError(f"data.{key} is empty. Name at least one, or leave it out.")


def as_list(value: list[str] | str | None) -> list[str] | None:
    return [value] if isinstance(value, str) else value
