"""`lspnet calibrate`: a new model for one person, from a saved model and some of their trials."""

from collections.abc import Sequence

from lspnet.errors import UsageError

from .config import read_command, required
from .predict import check_output
from .terminal import say


def main(arguments: Sequence[str]) -> None:
    options, _ = read_command("calibrate", arguments)
    checkpoint, output = (required(options, key, "calibrate") for key in ("checkpoint", "output"))
    check_output(output, options, ".pt")
    if output.exists():
        raise UsageError(f"output={output} exists, and no model is overwritten. Choose another.")
    if not isinstance(options["labels"], bool):
        raise UsageError(f"labels={options['labels']} is not valid. Give true or false.")

    from lspnet.api.calibration import calibrate
    from lspnet.pipeline import load

    adapted, n_trials = calibrate(
        load(checkpoint, module=options["module"]), options["data"], options["labels"]
    )
    adapted.save(output)
    say(
        f"Wrote {output}, adapted on {n_trials} {'' if options['labels'] else 'un'}labelled trials."
    )
