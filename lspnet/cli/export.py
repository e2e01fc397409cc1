"""`lspnet export`: a saved model as a program that runs with torch alone."""

import json
from collections.abc import Sequence
from dataclasses import asdict

from .config import read_command, required
from .predict import check_output
from .terminal import say, warn

FORMAT_VERSION = 1


def main(arguments: Sequence[str]) -> None:
    options, _ = read_command("export", arguments)
    checkpoint, output = (required(options, key, "export") for key in ("checkpoint", "output"))
    check_output(output, options, ".pt2")

    import torch

    from lspnet.pipeline import load
    from lspnet.storage import atomic

    pipeline = load(checkpoint)
    spec = pipeline.spec
    shape = (len(spec.ch_names), spec.n_times)
    any_number_of_trials = ({0: torch.export.Dim.DYNAMIC},)
    program = torch.export.export(
        pipeline, (torch.zeros(3, *shape),), dynamic_shapes=any_number_of_trials
    )
    description = {
        "format_version": FORMAT_VERSION,
        "class_names": pipeline.class_names,
        "ch_names": spec.ch_names,
        "sfreq": spec.sfreq,
        "tmin": spec.tmin,
        "n_times": spec.n_times,
        "cleaning": asdict(spec.cleaning),
    }
    with atomic(output) as partial, partial.open("wb") as file:
        torch.export.save(program, file, extra_files={"lspnet.json": json.dumps(description)})
    say(
        f"Wrote {output}. It maps float32 (n_trials, {shape[0]}, {shape[1]}) at {spec.sfreq:g} Hz "
        f"to the probabilities of {', '.join(pipeline.class_names)}:\n"
        f"torch.export.load({str(output)!r}).module()(x)"
    )
    if spec.cleaning.filters or spec.cleaning.baseline:
        warn("The program expects trials that have passed the data.* filters and baseline already.")
