"""`lspnet live`: decisions on a Lab Streaming Layer stream."""

import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from .config import read_command, required
from .predict import check_output
from .terminal import printable, say


def _line(row: Mapping[str, Any]) -> str:
    predicted = row["predicted"]
    sure = row.get(f"p_{predicted}")
    decision = f"{predicted:.4g}" if sure is None else f"{predicted} ({sure:.2f})"
    alarm = "  ALARM" * bool(row.get("alarm"))
    return f"{row['time_end']:9.2f} s  {decision}{alarm}  lag {1000 * row['lag']:.0f} ms"


def main(arguments: Sequence[str]) -> None:
    options, _ = read_command("live", arguments)
    checkpoint, _ = (required(options, key, "live") for key in ("checkpoint", "stream"))
    if options["output"]:
        check_output(Path(options["output"]).expanduser(), options, ".csv")

    from lspnet.api.live import LiveConfig, run_live
    from lspnet.options import configure
    from lspnet.pipeline import load
    from lspnet.runs.devices import choose_devices

    model = load(
        checkpoint, choose_devices(options.pop("trainer"))[0], module=options.pop("module")
    )
    config = configure(LiveConfig, {k: v for k, v in options.items() if k != "checkpoint"})
    n_rows = 0
    with suppress(KeyboardInterrupt):
        for rows in run_live(model, config, say):
            n_rows, line = n_rows + len(rows), _line(rows.iloc[-1])
            if sys.stdout.isatty():
                print(f"\x1b[K{printable(line)}", end="\r", flush=True)
            else:
                say(line)
    say(f"\nMade {n_rows} decisions." + f" They are in {config.output}." * bool(config.output))
