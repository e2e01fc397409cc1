"""Lightning's loggers, by name. They record the fit on all trials and the test scores."""

import math
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import yaml

from lspnet.errors import UsageError, unknown
from lspnet.pipeline import Pipeline
from lspnet.storage import write_csv, write_text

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


def write_plain_log(
    folder: Path, pipeline: Pipeline, n_trials: int, scores: dict[str, float]
) -> None:
    """The files of Lightning's CSVLogger, for a fit that had no other need to import Lightning."""
    history, logs = pipeline.model.history, folder / "logs" / "version_0"
    n_batches = math.ceil(n_trials / getattr(pipeline.model, "batch_size", n_trials))
    rows: list[dict[str, float]] = [
        {"epoch": epoch, "step": (epoch + 1) * n_batches - 1, name: history[name][epoch]}
        for epoch in range(len(history.get("train_loss", [])))
        for name in ("val_loss", "train_loss")
        if history[name]
    ]
    rows.append({"step": 0, **scores})
    header = sorted({key for row in rows for key in row})
    write_csv(logs / "metrics.csv", header, ([row.get(key, "") for key in header] for row in rows))
    write_text(logs / "hparams.yaml", yaml.safe_dump(pipeline.config))


def close_logger(logger: Any) -> None:
    logger.finalize("success")
    if type(logger).__name__ == "WandbLogger":  # or the next job of a sweep would join its run
        logger.experiment.finish()
