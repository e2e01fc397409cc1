"""Takes a fitted model in any of the forms in which users hold one."""

from os import PathLike
from typing import Any

from lspnet.errors import UsageError
from lspnet.pipeline import Pipeline, load


def fitted_model(given: Any) -> Pipeline:
    """Of a path, a `Result`, or one of the scikit-learn classes."""
    if isinstance(given, str | PathLike):
        return load(str(given))
    for own in (given, getattr(given, "pipeline_", None), getattr(given, "model", None)):
        if isinstance(own, Pipeline) and "model" in own.stages:
            return own
    raise UsageError(
        f"This {type(given).__name__} is no fitted model of lspnet. Give the path of a run, the "
        "result of evaluate, or a classifier or regressor after its fit."
    )
