"""The further ranks that the first one starts, and what happens when one of them fails."""

import json
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from lspnet.errors import UsageError
from lspnet.storage import write_text

_NOTE = "LSPNET_RANK_NOTE"  # a file: empty once the rank is ready, or else its error
_GRACE_SECONDS = 30


def say_ready() -> None:
    if _NOTE in os.environ:
        Path(os.environ[_NOTE]).touch()


def serve(run: Callable[[dict[str, Any]], None], describe: Callable[[Exception], str]) -> None:
    """Run the job on stdin. End when that closes, as it does if the first rank is killed."""

    def end_with_the_first_rank() -> None:
        while os.read(0, 1):
            pass
        os._exit(0)

    job = json.loads(sys.stdin.readline())
    threading.Thread(target=end_with_the_first_rank, daemon=True).start()
    try:
        run(job)
    except KeyboardInterrupt:
        os._exit(130)
    except Exception as error:
        write_text(Path(os.environ[_NOTE]), describe(error))
        os._exit(2)


@contextmanager
def started_ranks(
    command: list[str], job: dict[str, Any], world: int, folder: Path, settings: dict[str, str]
) -> Iterator[None]:
    """Starts ranks 1 and up, waits until they are ready, and reports the first that fails."""
    children: dict[Path, subprocess.Popen[str]] = {}
    finished = threading.Event()

    def failure() -> str | None:
        for note, child in children.items():
            if status := child.poll():
                text = note.read_text("utf-8") if note.exists() else ""
                text = text or f"it ended with status {status}, perhaps for lack of memory."
                return f"All ranks stopped, because rank {note.name} failed: {text}"
        return None

    def watch() -> None:
        while not finished.wait(0.2):
            # gloo notices a lost rank by itself. NCCL waits for it, and cannot be interrupted.
            if (message := failure()) and not finished.wait(_GRACE_SECONDS):
                print(f"Error: {message}", file=sys.stderr, flush=True)
                os._exit(1)

    with ExitStack() as stack:
        for rank in map(str, range(1, world)):
            identity = {"RANK": rank, "WORLD_SIZE": str(world), _NOTE: str(folder / rank)}
            environment = {**os.environ, **settings, **identity}
            child = subprocess.Popen(command, stdin=subprocess.PIPE, env=environment, text=True)
            children[folder / rank] = stack.enter_context(child)
            print(json.dumps(job), file=child.stdin, flush=True)
        while not all(n.exists() and not n.stat().st_size for n in children) and not failure():
            time.sleep(0.05)
        if message := failure():
            raise UsageError(message)
        stack.callback(finished.set)
        threading.Thread(target=watch, daemon=True).start()
        try:
            yield
        except RuntimeError as error:
            time.sleep(1)  # the connection closes just before the process ends
            if message := failure():
                raise UsageError(message) from error
            raise
