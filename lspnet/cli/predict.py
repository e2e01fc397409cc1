"""`lspnet predict`: class probabilities for new trials, or along a continuous recording."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from lspnet.errors import UsageError

from .config import read_command, required
from .terminal import say


def check_output(output: Path, config: dict[str, Any], *suffixes: str) -> None:
    if not output.name.lower().endswith(suffixes):
        raise UsageError(f"output={output} must end in {' or '.join(suffixes)}.")
    inputs = [
        config.get("checkpoint"),
        *map(config.get("data", {}).get, ("path", "labels", "events_file")),
    ]
    if output.resolve() in [Path(str(path)).expanduser().resolve() for path in inputs if path]:
        raise UsageError(f"output={output} is also an input, and would be lost. Choose another.")


def main(arguments: Sequence[str]) -> None:
    options, _ = read_command("predict", arguments)
    checkpoint, output = (required(options, key, "predict") for key in ("checkpoint", "output"))
    check_output(output, options, ".csv")

    from lspnet.pipeline import load
    from lspnet.runs.devices import choose_devices
    from lspnet.storage import write_table

    model = load(checkpoint, choose_devices(options["trainer"])[0], module=options["module"])
    data = options["data"] | {key: options[key] for key in ("per", "prevalence")}
    table = model.predict_recording(data.pop("path"), progress=True, **data)
    write_table(output, table)
    say(f"Wrote {len(table)} predictions to {output}")
