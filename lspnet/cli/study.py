"""`lspnet study`: repeats a paper's experiment."""

from collections.abc import Sequence

from .config import read_command, required
from .terminal import command_line, say, show_page


def main(arguments: Sequence[str]) -> None:
    options, path = read_command("study", arguments)
    required(options, "name", "study")

    from lspnet.api.studies import run_study

    show_page(run_study(options, path, command_line(["lspnet", "study", *arguments]), say), path)
