"""`lspnet calibrate`: a new model for one person, from a saved model and some of their trials."""

from collections.abc import Sequence

from lspnet.errors import UsageError, listing

from .config import read_command, required
from .predict import check_output
from .terminal import say, warn


def main(arguments: Sequence[str]) -> None:
    options, _ = read_command("calibrate", arguments)
    checkpoint, output = (required(options, key, "calibrate") for key in ("checkpoint", "output"))
    check_output(output, options, ".pt")
    if output.exists():
        raise UsageError(f"output={output} exists, and no model is overwritten. Choose another.")
    if not isinstance(options["labels"], bool):
        raise UsageError(f"labels={options['labels']} is not valid. Give true or false.")

    import warnings

    import numpy as np

    from lspnet.data.config import DataConfig
    from lspnet.data.cutting.screening import without_rejected
    from lspnet.data.loading import load_trials
    from lspnet.options import configure
    from lspnet.pipeline import load
    from lspnet.pipeline.adapting import check_adaptable

    pipeline = load(checkpoint)
    check_adaptable(pipeline.model)
    data = configure(DataConfig, options["data"], "data")
    trials = without_rejected(load_trials(data, pipeline.spec))
    if len(subjects := set(trials.subjects.tolist())) > 1:
        raise UsageError(
            f"These are trials of {len(subjects)} subjects ({listing(sorted(subjects), 5)}), and a "
            "calibration is for one. Pick with data.subjects."
        )
    names = None
    if options["labels"]:
        if not (trials.y >= 0).any():
            raise UsageError(
                "These trials have no labels. Name their events with data.events, or set "
                "labels=false."
            )
        trials = trials.select(np.flatnonzero(trials.y >= 0))
        names = [trials.class_names[label] for label in trials.y]
    with warnings.catch_warnings(record=True) as caught:
        adapted = pipeline.calibrate(trials.x[:], names)
    for warning in [*trials.warnings, *(str(own.message) for own in caught)]:
        warn(warning)
    for reason, count in trials.dropped.items():
        warn(f"Dropped {count}: {reason}.")
    adapted.save(output)
    say(f"Wrote {output}, adapted on {len(trials)} {'' if names else 'un'}labelled trials.")
