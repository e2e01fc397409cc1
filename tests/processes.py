"""Runs lspnet in processes of its own.

They are forked from a server that has imported the libraries, which saves each ten seconds.
"""

import multiprocessing
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from lspnet.cli import main

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["lspnet.api.running", "lspnet.models.networks.training", "pytest"])


def _run(arguments, folder, environment, outputs, prepare):
    os.environ.clear()
    os.environ.update(environment)
    os.chdir(folder)
    sys.path.insert(0, str(folder))  # as `python -m` does
    for stream, file in zip((sys.stdout, sys.stderr), outputs, strict=True):
        os.dup2(os.open(file, os.O_WRONLY), stream.fileno())
        stream.reconfigure(line_buffering=True)
    # A shell starts background jobs with SIGINT ignored, and children inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    multiprocessing.set_start_method(None, force=True)
    if prepare:
        prepare()
    try:
        main(arguments)
    finally:  # joblib's workers would be waited for, five minutes each time
        for child in multiprocessing.active_children():
            child.terminate()


class Command:
    """A command that has been started. It calls ``prepare`` first."""

    def __init__(self, *arguments, folder=".", environment=None, prepare=None):
        self.arguments = arguments
        self.outputs = [tempfile.NamedTemporaryFile("r") for _ in range(2)]  # noqa: SIM115
        names, variables = [file.name for file in self.outputs], os.environ | (environment or {})
        self.process = _CONTEXT.Process(
            target=_run, args=(arguments, Path(folder).absolute(), variables, names, prepare)
        )
        self.process.start()

    def wait(self, timeout=600):
        self.process.join(timeout)
        status = self.process.exitcode
        self.process.kill()
        with self.outputs[0] as out, self.outputs[1] as err:
            done = subprocess.CompletedProcess(self.arguments, status, out.read(), err.read())
        assert status is not None, f"It did not end: {done}"
        return done

    def stop_once(self, path, number=signal.SIGKILL, delay=0):
        """Send a signal as soon as that file exists, and check that it ended the command."""
        while not Path(path).exists():
            assert self.process.is_alive(), self.wait()
            time.sleep(0.005)
        time.sleep(delay)
        os.kill(self.process.pid, number)
        done = self.wait(60)
        assert done.returncode and "Traceback" not in done.stdout + done.stderr, done


def command(*arguments):
    done = Command(*arguments).wait()
    pages = Path().glob("*/report.html")
    assert not any("could not be drawn" in page.read_text() for page in pages)
    return done
