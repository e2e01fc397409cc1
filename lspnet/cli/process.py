"""Settings for a command's own process. Imported as a library, lspnet changes none of them."""

import os
from contextlib import suppress
from pathlib import Path

_HUGE_PAGES = Path("/sys/kernel/mm/transparent_hugepage/enabled")


def tune_process() -> None:
    """Call it before torch is imported. What the user has set stays."""
    if "OMP_WAIT_POLICY" not in os.environ:
        # torch's idle threads would spin for milliseconds, on cores that others are waiting for.
        os.environ.setdefault("GOMP_SPINCOUNT", "10000")
    with suppress(OSError):
        if "[madvise]" in _HUGE_PAGES.read_text():  # large tensors then cause far fewer page faults
            os.environ.setdefault("THP_MEM_ALLOC_ENABLE", "1")
