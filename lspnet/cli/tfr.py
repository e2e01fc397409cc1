"""`lspnet tfr`: the time-frequency power of each person and class, with its tests."""

from collections.abc import Sequence

from lspnet.errors import UsageError

from .config import normalise, read_choices, read_command
from .terminal import say


def main(arguments: Sequence[str]) -> None:
    options, folder = read_command("tfr", arguments)
    chosen, tests = read_choices("tfr", normalise(arguments)), options["tests"]
    if "cache_gb" in chosen:
        raise UsageError("cache_gb has no effect on tfr. Leave it out.")
    if any(not isinstance(test, list) or len(test) not in (1, 2) for test in tests or ()):
        raise UsageError("tests takes lists of one or two classes, as in [[left,right],[left]].")

    from lspnet.api.tfr import tfr
    from lspnet.api.trials import read_trials
    from lspnet.runs.devices import choose_devices

    keys = ("freqs", "baseline", "induced", "itc", "unit", "seed", "threads")
    found = tfr(
        read_trials(**options["data"]),
        device=choose_devices(options["trainer"])[0],
        **{key: chosen[key] for key in ("preprocess", "estimator") if key in chosen},
        **{key: options[key] for key in keys},
    )
    names = found.class_names
    if tests is None:
        tests = [names[:2]] * (len(names) > 1) + [
            [name] for name in names[:4] if options["baseline"]
        ]
    say(repr(found))
    for classes in tests:
        say(repr(found.test(*classes)))
    say(f"Report: {found.save(folder) / 'report.html'}")
