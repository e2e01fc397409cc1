"""`lspnet transform`: writes the time-frequency images or the features of trials."""

from collections.abc import Sequence

from lspnet.errors import UsageError

from .config import normalise, read_command, required, train_config
from .predict import check_output
from .terminal import say


def main(arguments: Sequence[str]) -> None:
    options, _ = read_command("transform", arguments)
    output = required(options, "output", "transform")
    check_output(output, options, ".npz", ".npy", ".csv")
    names_features = any(a.startswith(("features=", "features.", "experiment=")) for a in arguments)
    as_table = output.suffix.lower() == ".csv"
    until = options["until"] or ("features" if names_features or as_table else "estimator")
    if until != "features" and (until != "estimator" or as_table):
        raise UsageError("until must be estimator or features, and features for a .csv.")
    if options["per"] != "trial" and (options["per"] != "subject" or not as_table):
        raise UsageError("per must be trial, or for a .csv also subject.")
    if options["long"] and not as_table:
        raise UsageError("long=true is a form of table. Give output=FILE.csv.")
    stages = ("estimator", "features", "experiment", "spatial", "checkpoint", "until")
    if options["physical"] and (idle := [a for a in arguments if a.startswith(stages)]):
        raise UsageError(f"physical=true gives Welch's band power, so leave out {idle[0]}.")
    if not options["physical"] and any(own.startswith("bands=") for own in arguments):
        raise UsageError("bands are those of physical=true. Add that, or use features.bands.")

    from lspnet.api.transforming import transform

    shape = transform(train_config(normalise(arguments), "transform"), until, output)
    if as_table:
        say(f"Wrote {shape[0]} rows of {shape[1]} columns to {output}")
    else:
        say(f"Wrote {' × '.join(map(str, shape))} values to {output}")
