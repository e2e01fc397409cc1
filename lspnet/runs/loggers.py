"""Lightning's loggers, by name. They record the fit on all trials and the test scores."""

from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from lspnet.errors import UsageError, unknown
from lspnet.targets.scoring import SCORES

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
