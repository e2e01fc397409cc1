"""`lspnet tune`: searches config keys, and tests the winner on trials that it never saw."""

from collections.abc import Sequence

from . import train
from .config import read_command
from .searching import run_search_job


def main(arguments: Sequence[str]) -> None:
    if {"-m", "--multirun"} & set(arguments):
        train.main(arguments, "tune")
        return
    options, path = read_command("tune", arguments)
    run_search_job(options["tune"], arguments, path, None)
