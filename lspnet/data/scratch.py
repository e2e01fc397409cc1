"""Arrays on disk, for what does not fit in memory."""

import shutil
import tempfile
from typing import Any

import numpy as np

from lspnet.errors import UsageError

from .limits import GB

_SPARE_BYTES = GB // 2


def has_room(n_bytes: float) -> bool:
    return n_bytes + _SPARE_BYTES < shutil.disk_usage(tempfile.gettempdir()).free


class ScratchRows:
    """Rows of float32 that are appended to a file, and then read as a memory map.

    The file has no name. So no other run or fold can take it for its own, and the system frees it
    with the last reference, also after a kill.
    """

    def __init__(self) -> None:
        self.file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115  (mapped() closes it)
        self.n_rows, self.shape = 0, tuple[int, ...]()

    def append(self, rows: Any) -> None:
        rows = np.ascontiguousarray(rows, np.float32)
        if not has_room(rows.nbytes):
            self.file.close()
            raise UsageError(
                f"{tempfile.gettempdir()} has no room for the trials that do not fit in memory. "
                "Set TMPDIR to a larger disk, or pick fewer data.channels or data.subjects."
            )
        rows.tofile(self.file)
        self.n_rows, self.shape = self.n_rows + len(rows), rows.shape[1:]

    def so_far(self) -> np.ndarray:
        return np.memmap(self.file, np.float32, "r", shape=(self.n_rows, *self.shape))

    def mapped(self) -> np.ndarray:
        with self.file:
            return self.so_far()
