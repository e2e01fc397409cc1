"""Small fits side by side, each on one thread: their operations are too short to share out."""

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any

import torch

from lspnet.errors import UsageError

from .threads import limited_threads

Task = Callable[[], Any]
_tasks: list[Task] = []  # a forked worker inherits them, with the trials that they hold


def can_fork() -> bool:
    """CUDA cannot start anew in a fork, and torch's optimisers start it if they see a card."""
    meets_cuda = torch.cuda.is_initialized() or torch.cuda.device_count() > 0
    return sys.platform == "linux" and not (meets_cuda or multiprocessing.current_process().daemon)


def workers_for(n_tasks: int, n_threads: int) -> int:
    """Return how many workers finish tasks of equal length soonest.

    Three tasks on two cores take two rounds with two workers, and one and a half with three.
    """
    if n_threads < len(os.sched_getaffinity(0)):  # a further worker would take a further core
        return n_threads

    def idle_at_the_end(n_workers: int) -> int:
        return max(0, n_threads - (n_tasks % n_workers or n_threads))

    return min(range(n_threads, 2 * n_threads), key=idle_at_the_end)


def _start(lifeline: int, other_end: int) -> None:
    def end_with_the_parent() -> None:
        os.read(lifeline, 1)
        os._exit(0)

    os.close(other_end)
    for number in (signal.SIGINT, signal.SIGUSR1, signal.SIGUSR2):  # SLURM's ask for a requeue
        signal.signal(number, signal.SIG_IGN)
    sys.stdout, sys.stderr = sys.__stdout__, sys.__stderr__  # the progress bar holds a lock
    torch.set_num_threads(1)
    threading.Thread(target=end_with_the_parent, daemon=True).start()


def _run(index: int) -> Any:
    return _tasks[index]()


@contextmanager
def side_by_side(tasks: Sequence[Task], n_workers: int) -> Iterator[list[Task]]:
    """For each task, a call that waits for its result. Any number of workers gives the same."""
    with limited_threads(1):
        if min(n_workers, len(tasks)) < 2:
            yield list(tasks)
            return
        _tasks[:], ends = tasks, os.pipe()
        context = multiprocessing.get_context("fork")
        pool = ProcessPoolExecutor(min(n_workers, len(tasks)), context, _start, ends)

        def result(index: int) -> Any:
            try:
                return futures[index].result()
            except BrokenProcessPool:
                raise UsageError(
                    "A worker process died, perhaps for lack of memory. Finished work is kept. "
                    "With threads=1, one fit runs at a time, in this process."
                ) from None

        try:
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                futures = [pool.submit(_run, index) for index in range(len(tasks))]
            yield [lambda index=index: result(index) for index in range(len(tasks))]  # type: ignore
        except BaseException:
            os.write(ends[1], bytes(n_workers))
            raise
        finally:
            pool.shutdown(cancel_futures=True)
            _tasks.clear()
            for end in ends:
                os.close(end)
