"""Saves a model as a program that runs without lspnet: torch's own, or ONNX."""

import io
import json
import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr
from dataclasses import asdict
from pathlib import Path
from typing import Any, cast

import torch
from torch import Tensor, nn

from lspnet.errors import UsageError, import_extra, warn
from lspnet.pipeline import Pipeline
from lspnet.storage import write_bytes

FORMAT_VERSION = 1
_ANY_NUMBER_OF_TRIALS = ({0: torch.export.Dim.DYNAMIC},)


def _as_program(module: nn.Module, example: Tensor, description: str) -> bytes:
    program = torch.export.export(module, (example,), dynamic_shapes=_ANY_NUMBER_OF_TRIALS)
    torch.export.save(program, file := io.BytesIO(), extra_files={"lspnet.json": description})
    return file.getvalue()


def _as_onnx(module: nn.Module, example: Tensor, description: str) -> bytes:
    import_extra("onnxscript", "onnx")
    names: Any = {"input_names": ["trials"], "output_names": ["outputs"]}
    program: Any = torch.onnx.export(
        module, (example,), dynamic_shapes=_ANY_NUMBER_OF_TRIALS, verbose=False, **names
    )
    program.model.metadata_props["lspnet.json"] = description
    return program.model_proto.SerializeToString()


@contextmanager
def _quiet() -> Iterator[None]:
    """The exporters report on libraries that lspnet does not use, and print graphs that fail."""
    level = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"), redirect_stderr(io.StringIO()):
            yield
    finally:
        logging.disable(level)


def _blame(
    pipeline: Pipeline, x: Tensor, write: Callable[..., bytes], error: Exception
) -> UsageError:
    """Name the first stage that cannot be written alone."""
    culprit = "This model"
    for step, stage in zip(pipeline.stages, pipeline.chain, strict=True):
        try:
            write(stage, x, "")
        except Exception as own:
            culprit, error = f"{step}={stage.name}", own
            break
        x = stage(x)
    while error.__cause__:
        error = cast(Exception, error.__cause__)
    fix = "Export to a .pt2, or choose another stage." if write is _as_onnx else "Use model.pt."
    return UsageError(f"{culprit} cannot be written ({' '.join(str(error).split())[:200]}). {fix}")


def export(pipeline: Pipeline, output: Path) -> None:
    spec = pipeline.spec
    example = torch.zeros(3, len(spec.ch_names), spec.n_times)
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
    write = _as_onnx if output.suffix.lower() == ".onnx" else _as_program
    with _quiet():
        try:
            content = write(pipeline, example, json.dumps(description))
        except UsageError:
            raise
        except Exception as error:
            raise _blame(pipeline, example, write, error) from error
    write_bytes(output, content)
    if spec.cleaning.filters or spec.cleaning.baseline:
        warn("The program expects trials that have passed the data.* filters and baseline already.")
    if pipeline.along.context.seconds or pipeline.along.detector:
        warn("The program gives each trial's own output, without the context and the alarms.")
