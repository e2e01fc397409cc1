"""`lspnet detect`: the events or stages of whole recordings."""

from collections.abc import Sequence
from pathlib import Path

from lspnet.errors import UsageError, listing

from .config import read_command, required
from .predict import check_output
from .terminal import say


def main(arguments: Sequence[str]) -> None:
    options, _ = read_command("detect", arguments)
    checkpoint, output = (required(options, key, "detect") for key in ("checkpoint", "output"))
    check_output(output, options, ".tsv")

    from lspnet.api.detection import detect
    from lspnet.data.readers.companions import PATTERN
    from lspnet.pipeline import load
    from lspnet.runs.devices import choose_devices

    given = Path(str(options["data"]["path"])).expanduser().resolve()
    folder = given if given.is_dir() else given.parent
    if output.exists() and PATTERN.search(output.name) and folder in output.resolve().parents:
        raise UsageError(
            f"output={output} may hold the true events of a recording, which would be lost. "
            "Choose another name, or a folder apart from the recordings."
        )
    model = load(checkpoint, choose_devices(options["trainer"])[0], module=options["module"])
    found = detect(model, options["data"].pop("path"), progress=True, **options["data"])
    say(f"{found}\nWrote {listing(found.save(output), 6)}")
