"""What the jobs of a sweep have in common: their trials, and the stages before the model."""

import hashlib
import io
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from lspnet.data.config import DataConfig
from lspnet.data.limits import GB
from lspnet.data.loading import load_trials
from lspnet.data.trials import Trials
from lspnet.storage import write_bytes

_SHARED = ".shared"
_last_read: dict[tuple[Path, str], Trials] = {}  # one set, so the memory is that of a single run


@dataclass(frozen=True)
class SweepJob:
    """A job's place in its sweep. Only the files of ``folder`` reach jobs in other processes."""

    folder: Path
    number: int
    room: float = 2 * GB  # on the disk, for the stages of all jobs

    def trials(self, config: DataConfig) -> Trials:
        if (key := (self.folder.absolute(), repr(config))) not in _last_read:
            _last_read.clear()
            _last_read[key] = load_trials(config)
        return _last_read[key]

    def memo(self, *identity: Any) -> "StageMemo":
        name = hashlib.sha256(repr(identity).encode()).hexdigest()[:32]
        return StageMemo(self.folder / _SHARED / f"{name}.pt", self.room)


@dataclass(frozen=True)
class StageMemo:
    """The fitted stages of one fold and their output, for jobs that differ only in the model."""

    file: Path
    room: float

    def read(self) -> Any:
        try:
            return torch.load(self.file, map_location="cpu", weights_only=True)
        except (OSError, RuntimeError, EOFError):
            return None

    def write(self, content: Any) -> None:
        torch.save(content, buffer := io.BytesIO())
        try:
            taken = sum(file.stat().st_size for file in self.file.parent.glob("*.pt"))
            if taken + buffer.tell() <= self.room:
                write_bytes(self.file, buffer.getvalue())
        except OSError:  # it only saves time
            return


def forget_shared(folder: Path) -> None:
    _last_read.clear()
    shutil.rmtree(folder / _SHARED, ignore_errors=True)
