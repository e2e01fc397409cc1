"""Shows how far some work has come."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

Progress = Callable[[str, int, int], None]  # what is being done, steps finished, steps in all


class _Bar(tqdm):
    monitor_interval = 0  # or a thread would outlive the call


@contextmanager
def progress_bar(visible: bool = True) -> Iterator[Progress]:
    """Draw a bar in a terminal or a notebook. In a log, write a line for each tenth of the work."""
    is_live = sys.stderr.isatty() or "ipykernel" in type(sys.stderr).__module__
    layout, logged = "{bar:30} {elapsed} {desc}", set()
    with _Bar(total=1, bar_format=layout, leave=False, disable=not (visible and is_live)) as bar:

        def update(text: str, done: int, total: int) -> None:
            if visible and is_live:
                bar.set_description_str(text, refresh=False)
                bar.total, bar.miniters = total, 0
                bar.update(done - bar.n)
            elif visible and (tenth := 10 * done // total) not in logged:
                logged.add(tenth)
                print(text, file=sys.stderr, flush=True)

        yield update
