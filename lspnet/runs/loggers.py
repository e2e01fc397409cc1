"""Lightning's loggers, by name. They record the fit on all trials and the test scores."""

import multiprocessing
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import torch

from lspnet.errors import UsageError, unknown
from lspnet.targets.scoring import SCORES

from .workers import can_fork

_PACKAGES = {
    "none": None,
    "csv": None,
    "tensorboard": "tensorboard",
    "wandb": "wandb",
    "mlflow": "mlflow",
}


def check_logger(config: Mapping[str, Any]) -> None:
    name = config.get("name", "none")
    if name not in _PACKAGES:
        raise unknown("logger", name, _PACKAGES)
    if (package := _PACKAGES[name]) and not find_spec(package):
        raise UsageError(f"logger={name} needs a package that is missing: pip install {package}")


def make_logger(config: Mapping[str, Any], folder: Path) -> Any:
    options = {key: value for key, value in config.items() if value is not None}
    name, logs = options.pop("name", "none"), str(folder.resolve() / "logs")
    if name == "none":
        return None
    from lightning.pytorch import loggers

    if name == "csv":
        return loggers.CSVLogger(logs, name="", **options)
    if name == "tensorboard":
        return loggers.TensorBoardLogger(logs, name="", **options)
    Path(logs).mkdir(exist_ok=True)
    if name == "wandb":
        return loggers.WandbLogger(save_dir=logs, **options)
    return loggers.MLFlowLogger(**{"tracking_uri": f"sqlite:///{logs}/mlflow.db", **options})


def log_result(logger: Any, stages: Mapping[str, Any], metrics: Mapping[str, Any]) -> None:
    logger.log_hyperparams(stages)
    scores = {f"test_{name}": metrics[name] for name in SCORES if metrics.get(name) is not None}
    logger.log_metrics(scores, step=0)
    logger.finalize("success")
    if type(logger).__name__ == "WandbLogger":  # or the next job of a sweep would join its run
        logger.experiment.finish()


@contextmanager
def result_log(config: Mapping[str, Any], folder: Path) -> Iterator[Callable[..., None]]:
    """Give a call like `log_result`, for a model that does not train under Lightning.

    Importing Lightning for its CSVLogger would take a quarter of a small run. So where there is a
    second core, a helper process imports it meanwhile, and writes the log.
    """

    def log(stages: Mapping[str, Any], metrics: Mapping[str, Any]) -> None:
        if logger := make_logger(config, folder):
            log_result(logger, stages, metrics)

    can_help = can_fork() and torch.get_num_threads() > 1 and "lightning" not in sys.modules
    if config.get("name") != "csv" or not can_help:
        yield log
        return
    theirs, ours = multiprocessing.Pipe(duplex=False)

    def help_out() -> None:
        ours.close()
        with suppress(BaseException):  # the run ended early, or will meet the error itself
            import_module("lightning")
            log(*theirs.recv())
            os._exit(0)
        os._exit(1)

    def hand_over(stages: Mapping[str, Any], metrics: Mapping[str, Any]) -> None:
        with suppress(OSError):
            ours.send((stages, {name: metrics.get(name) for name in SCORES}))
        helper.join()
        if helper.exitcode:
            log(stages, metrics)

    helper = multiprocessing.get_context("fork").Process(target=help_out)
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        helper.start()
    with ours, theirs:
        try:
            yield hand_over
        finally:
            helper.kill()
            helper.join()
