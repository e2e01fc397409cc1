"""Lightning's loggers, by name. They record every fit's curves and the test scores."""

import math
from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from lspnet.errors import UsageError, unknown
from lspnet.objects import built, is_named
from lspnet.presets import OBJECT
from lspnet.targets.scoring import SCORES

from .folds import Fold

_PACKAGES = {
    "none": None,
    "csv": None,
    "tensorboard": "tensorboard",
    "wandb": "wandb",
    "mlflow": "mlflow",
}


def check_logger(config: Mapping[str, Any]) -> None:
    if is_named(config) or OBJECT in config:
        return
    name = config.get("name", "none")
    if name not in _PACKAGES:
        raise unknown("logger", name, _PACKAGES)
    if (package := _PACKAGES[name]) and not find_spec(package):
        raise UsageError(f"logger={name} needs a package that is missing: pip install {package}")


def make_logger(config: Mapping[str, Any], trainer: Mapping[str, Any], folder: Path | None) -> Any:
    """Return the logger of the run, if it has one. ``trainer.logger`` may stand for the group."""
    if (given := trainer.get("logger")) is False:
        return None
    given = (
        config.get(OBJECT, config if is_named(config) else None) if given in (None, True) else given
    )
    if given is not None:
        from lightning.pytorch.loggers import Logger

        logger = built(given, "logger", **({"save_dir": str(folder / "logs")} if folder else {}))
        if not isinstance(logger, Logger):
            raise UsageError("logger takes a name, or one of Lightning's loggers. Give one.")
        return logger
    if not folder:
        if trainer.get("logger"):
            raise UsageError("trainer.logger=True writes into a run folder. Give folder too.")
        return None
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


def epochs_of(history: Mapping[str, list[float]], name: str) -> Sequence[float]:
    """Return how many epochs had passed at each value of a curve."""
    epochs = history.get("val_epoch", []) if name == "val_loss" else []
    return epochs if len(epochs) == len(history[name]) else range(1, len(history[name]) + 1)


def log_folds(logger: Any, folds: Sequence[Fold]) -> None:
    """Give it the losses of each fold by epoch, and what else the fold logged by step."""
    for number, fold in enumerate(folds, 1):
        by_epoch: dict[int, dict[str, float]] = {}
        for name in fold.history.keys() & {"train_loss", "val_loss"}:
            for epoch, loss in zip(epochs_of(fold.history, name), fold.history[name], strict=True):
                by_epoch.setdefault(math.ceil(epoch) - 1, {})[name] = loss
        rows = [
            {"step": epoch, **dict(sorted(by_epoch[epoch].items()))} for epoch in sorted(by_epoch)
        ]
        for row in (*rows, *fold.logged):
            own = {f"fold_{number}/{k}": v for k, v in row.items() if k != "step" and v is not None}
            logger.log_metrics(own, step=int(row["step"]))


def log_result(logger: Any, stages: Mapping[str, Any], metrics: Mapping[str, Any]) -> None:
    logger.log_hyperparams(stages)
    scores = {f"test_{name}": metrics[name] for name in SCORES if metrics.get(name) is not None}
    logger.log_metrics(scores, step=0)
    logger.finalize("success")
    if type(logger).__name__ == "WandbLogger":  # or the next job of a sweep would join its run
        logger.experiment.finish()
