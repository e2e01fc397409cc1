"""`lspnet decode`: when, and at which frequency, the trials tell their classes."""

from collections.abc import Sequence

from lspnet.errors import UsageError

from .config import normalise, read_choices, read_command
from .terminal import say


def main(arguments: Sequence[str]) -> None:
    options, folder = read_command("decode", arguments)
    chosen = read_choices("decode", normalise(arguments))
    if "cache_gb" in chosen:
        raise UsageError("cache_gb has no effect on decoding. Leave it out.")

    from lspnet.api.decoding import decode
    from lspnet.api.trials import read_trials
    from lspnet.runs.devices import choose_devices

    decoding = decode(
        read_trials(**options["data"]),
        test=read_trials(**options["data"] | options["test"]) if options["test"] else None,
        device=choose_devices(options["trainer"])[0],
        **{key: chosen[key] for key in ("preprocess", "estimator", "evaluation") if key in chosen},
        **{key: options[key] for key in ("kind", "model", "permutations", "seed", "threads")},
    )
    say(f"{decoding!r}\nReport: {decoding.save(folder) / 'report.html'}")
