"""`lspnet score`: a saved model on other labelled recordings, with no training."""

from collections.abc import Sequence

from .config import read_command, required
from .terminal import command_line, say


def main(arguments: Sequence[str]) -> None:
    options, folder = read_command("score", arguments)
    checkpoint = required(options, "checkpoint", "score")

    from lspnet.api.scoring import read_for, score
    from lspnet.pipeline import load
    from lspnet.report.run import summary_lines
    from lspnet.runs.devices import choose_devices

    model = load(checkpoint, choose_devices(options["trainer"])[0], module=options["module"])
    chosen = {key: value for key, value in options["evaluation"].items() if value is not None}
    result = score(
        model, read_for(model, options["data"]), evaluation=chosen, threads=options["threads"]
    )
    result.metrics["command"] = command_line(["lspnet", "score", *arguments])
    say(
        "\n".join(
            [*summary_lines(result.metrics), f"Report: {result.save(folder) / 'report.html'}"]
        )
    )
