"""Settings for a command's own process. Imported as a library, lspnet changes none of them."""

import atexit
import gc
import os
import signal
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

_FIRST_THRESHOLD = 1_000_000  # the first collection waits until the imports are over
_HUGE_PAGES = Path("/sys/kernel/mm/transparent_hugepage/enabled")


def tune_process() -> None:
    """Call it before torch is imported. What the user has set stays."""
    if "OMP_WAIT_POLICY" not in os.environ:
        # torch's idle threads would spin for milliseconds, on cores that others are waiting for.
        os.environ.setdefault("GOMP_SPINCOUNT", "10000")
    with suppress(OSError):
        if "[madvise]" in _HUGE_PAGES.read_text():  # large tensors then cause far fewer page faults
            os.environ.setdefault("THP_MEM_ALLOC_ENABLE", "1")
    _spare_the_collector()
    _repeat_lost_interrupts()


def _repeat_lost_interrupts() -> None:
    """Python drops a Ctrl-C that falls into a finaliser, or a callback of the garbage collector."""
    show = sys.unraisablehook

    def interrupt() -> None:
        if hasattr(signal, "pthread_kill"):  # this also ends a wait
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
        else:
            signal.raise_signal(signal.SIGINT)

    def repeat(lost: "sys.UnraisableHookArgs") -> None:
        if not issubclass(lost.exc_type, KeyboardInterrupt):
            return show(lost)
        later = threading.Timer(0.05, interrupt)  # raised in here, it would be dropped again
        later.daemon = True
        later.start()

    sys.unraisablehook = repeat


def _spare_the_collector() -> None:
    """It would search torch's million objects again and again while importing, and at the exit."""

    def collect_more_often(*_: Any) -> None:
        if gc.get_threshold()[0] == _FIRST_THRESHOLD:  # a plugin may have set its own since
            gc.set_threshold(100_000)

    gc.set_threshold(_FIRST_THRESHOLD)
    gc.callbacks.append(collect_more_often)
    atexit.register(_skip_the_last_collection)


def _skip_the_last_collection() -> None:
    """Unless a library such as Triton is bound by nanobind, which would print a page of leaks."""
    if all(meta.__module__ != "nanobind" for meta in type.__subclasses__(type)):
        gc.freeze()
