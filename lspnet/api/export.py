"""Saves a model as a program that runs with torch alone."""

import json
from dataclasses import asdict
from pathlib import Path

import torch

from lspnet.errors import warn
from lspnet.pipeline import Pipeline
from lspnet.storage import atomic

FORMAT_VERSION = 1


def export(pipeline: Pipeline, output: Path) -> None:
    spec = pipeline.spec
    shape = (len(spec.ch_names), spec.n_times)
    any_number_of_trials = ({0: torch.export.Dim.DYNAMIC},)
    program = torch.export.export(
        pipeline, (torch.zeros(3, *shape),), dynamic_shapes=any_number_of_trials
    )
    description = {
        "format_version": FORMAT_VERSION,
        "class_names": pipeline.class_names,
        "outputs": pipeline.target.describe_outputs(),
        "ch_names": spec.ch_names,
        "sfreq": spec.sfreq,
        "tmin": spec.tmin,
        "n_times": spec.n_times,
        "cleaning": asdict(spec.cleaning),
    }
    with atomic(output) as partial, partial.open("wb") as file:
        torch.export.save(program, file, extra_files={"lspnet.json": json.dumps(description)})
    if spec.cleaning.filters or spec.cleaning.baseline:
        warn("The program expects trials that have passed the data.* filters and baseline already.")
    if pipeline.along.context.seconds or pipeline.along.detector:
        warn("The program gives each trial's own output, without the context and the alarms.")
