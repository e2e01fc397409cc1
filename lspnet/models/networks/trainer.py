"""Builds Lightning's Trainer from the user's `trainer.*` options."""

import copy
import inspect
import logging
import signal
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch.callbacks import (
    BatchSizeFinder,
    Checkpoint,
    LearningRateFinder,
    ModelCheckpoint,
    ModelSummary,
    ProgressBar,
)
from lightning.pytorch.plugins.environments import ClusterEnvironment, LightningEnvironment
from lightning.pytorch.strategies import DDPStrategy

from lspnet.errors import UsageError, unknown
from lspnet.models.base import FitContext
from lspnet.objects import built

_BANNERS = [
    "lightning.pytorch.trainer.connectors.checkpoint_connector",
    *(f"lightning.{part}.utilities.rank_zero" for part in ("pytorch", "fabric")),
    *("lightning.pytorch.accelerators.cuda", "lightning.fabric.utilities.distributed"),
]
# The values that lspnet cannot honour, and why.
_REFUSED = {
    "limit_test_batches": "lspnet tests every held-out trial itself",
    "limit_predict_batches": "lspnet predicts every trial itself",
    "use_distributed_sampler": "lspnet shares out each batch among the ranks itself",
    "overfit_batches": "lspnet draws the batches itself; use trainer.limit_train_batches",
    "barebones": "early stopping and the curves need the logging that it switches off",
}


class _StartedRanks(LightningEnvironment):
    """lspnet has started and joined the processes already.

    Lightning must neither relaunch the command, which would repeat a whole sweep, nor answer
    SLURM's signals, which is the launcher's job.
    """

    @property
    def creates_processes_externally(self) -> bool:
        return True

    def teardown(self) -> None:
        pass


class _KeepSignals(Callback):
    """Gives SIGTERM back to its owner: Lightning would answer it by exiting with status 0."""

    def __init__(self) -> None:
        self.handlers = {
            number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGINT)
        }

    def restore(self) -> None:
        if threading.current_thread() is threading.main_thread():
            for number, handler in self.handlers.items():
                if handler is not None:
                    signal.signal(number, handler)

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.restore()


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Silence the banner that every fold would print, and advice that users cannot act on."""
    with ExitStack() as stack:
        for logger in map(logging.getLogger, _BANNERS):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.ERROR)
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", module="lightning")
        yield


def run_fit(
    trainer: Trainer, module: LightningModule, loaders: list[Any], checkpoint: Path | None
) -> None:
    signals = _KeepSignals()
    trainer.callbacks.append(signals)  # type: ignore[attr-defined]
    try:
        resuming: Any = {"ckpt_path": checkpoint, "weights_only": True} if checkpoint else {}
        trainer.fit(module, *loaders, **resuming)
    except MisconfigurationException as error:
        raise UsageError(f"Lightning refused this training: {error}") from error
    except RuntimeError as error:
        if "conditioned on metric" not in str(error):
            raise
        raise UsageError(f"trainer.callbacks: {error}") from error
    except SystemExit as stop:
        if not isinstance(stop.__context__, KeyboardInterrupt):
            raise
        signals.restore()
        raise KeyboardInterrupt from None
    finally:
        if trainer.received_sigterm:  # in the moment before the handler was given back
            signals.restore()
            signal.raise_signal(signal.SIGTERM)


def _fresh(given: Any, option: str) -> list[Any]:
    """Return new objects for one fit, from one, a list or a dict of them, or their `_target_`."""
    given = (
        list(given.values()) if isinstance(given, Mapping) and "_target_" not in given else given
    )
    listed = given if isinstance(given, list | tuple) else [given]
    try:
        return [copy.deepcopy(built(own, option)) for own in listed if own is not None]
    except (TypeError, RuntimeError) as error:
        raise UsageError(
            f"Each fold needs its own copy of {option}, and that failed: {error}. Open files and "
            "connections in the setup hook."
        ) from error


def users_callbacks(context: FitContext) -> list[Any]:
    """Return fresh copies. Each fit's checkpoints get a folder of their own."""
    callbacks = _fresh(context.trainer.get("callbacks"), "trainer.callbacks")
    for own in callbacks:
        if not isinstance(own, Callback):
            raise UsageError(
                f"trainer.callbacks holds a {type(own).__name__}, which is no lightning.Callback. "
                "Import it from lightning, not from pytorch_lightning."
            )
        if isinstance(own, LearningRateFinder | BatchSizeFinder):
            raise UsageError(
                f"trainer.callbacks holds {type(own).__name__}, which would train and restore each "
                "fit behind lspnet's curves and seeds. Search with lspnet tune instead."
            )
    if context.trainer.get("enable_checkpointing") and not _has(callbacks, Checkpoint):
        callbacks.append(ModelCheckpoint())
    root = Path(context.trainer.get("default_root_dir") or ".", "checkpoints")
    for own in callbacks:
        if isinstance(own, ModelCheckpoint):
            own.dirpath = str(Path(own.dirpath or root, context.name).absolute())
    return callbacks


def _has(callbacks: list[Any], kind: type) -> bool:
    return any(isinstance(own, kind) for own in callbacks)


def make_trainer(
    options: Mapping[str, Any],
    device: torch.device,
    callbacks: list[Any],
) -> Trainer:
    known = list(inspect.signature(Trainer).parameters)
    for key, value in options.items():
        if key not in known:
            raise unknown("option", f"trainer.{key}", [f"trainer.{name}" for name in known])
        if key in _REFUSED and value:
            raise UsageError(f"trainer.{key}={value} would have no effect: {_REFUSED[key]}.")
    plugins = _fresh(options.get("plugins"), "trainer.plugins")
    if _has(plugins, ClusterEnvironment):
        raise UsageError(
            "lspnet starts the ranks itself. Leave the environment out of trainer.plugins."
        )
    arguments: dict[str, Any] = {
        "logger": False,
        "enable_checkpointing": _has(callbacks, Checkpoint),
        "enable_model_summary": _has(callbacks, ModelSummary),
        "enable_progress_bar": _has(callbacks, ProgressBar),
        "num_sanity_val_steps": 0,
        **{key: value for key, value in options.items() if value is not None},
        "use_distributed_sampler": False,
        "accelerator": device.type,
        "callbacks": callbacks,
        "plugins": plugins,
        "profiler": next(iter(_fresh(options.get("profiler"), "trainer.profiler")), None),
    }
    if torch.distributed.is_available() and torch.distributed.is_initialized():
        per_node = torch.distributed.get_world_size() // arguments.get("num_nodes", 1)
        arguments["strategy"] = DDPStrategy(cluster_environment=_StartedRanks())
        if device.type == "cuda" and torch.cuda.device_count() == 1:  # as with gpus_per_task=1
            arguments.update(devices=1, num_nodes=torch.distributed.get_world_size())
        elif device.type == "cpu" or not isinstance(arguments.get("devices"), list):
            arguments["devices"] = per_node
    else:
        plugins.append(LightningEnvironment())
        arguments["devices"] = [device.index or 0] if device.type == "cuda" else 1
        arguments.update(strategy="auto", num_nodes=1)
    try:
        with warnings.catch_warnings(action="ignore"):
            return Trainer(**arguments)
    except (MisconfigurationException, TypeError, ValueError) as error:
        raise UsageError(f"Lightning refused the trainer.* options: {error}") from error
