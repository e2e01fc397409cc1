"""Builds Lightning's Trainer from the user's `trainer.*` options."""

import inspect
import logging
import signal
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.strategies import DDPStrategy

from lspnet.errors import UsageError, unknown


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
        for logger in map(logging.getLogger, ("lightning.pytorch", "lightning.fabric")):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.ERROR)
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", module="lightning")
        yield


def run_fit(trainer: Trainer, module: LightningModule, loaders: list[Any]) -> None:
    signals = _KeepSignals()
    trainer.callbacks.append(signals)  # type: ignore[attr-defined]
    try:
        trainer.fit(module, *loaders)
    except SystemExit as stop:
        if not isinstance(stop.__context__, KeyboardInterrupt):
            raise
        signals.restore()
        raise KeyboardInterrupt from None
    finally:
        if trainer.received_sigterm:  # in the moment before the handler was given back
            signals.restore()
            signal.raise_signal(signal.SIGTERM)


def make_trainer(
    options: Mapping[str, Any], device: torch.device, epochs: int, callbacks: list[Any]
) -> Trainer:
    known = list(inspect.signature(Trainer).parameters)
    for key in options:
        if key not in known:
            raise unknown("option", f"trainer.{key}", [f"trainer.{name}" for name in known])
    given = {key: value for key, value in options.items() if value is not None}
    arguments: dict[str, Any] = {
        "max_epochs": epochs,
        "logger": False,
        "enable_checkpointing": False,
        "enable_model_summary": False,
        "enable_progress_bar": False,
        **given,
        "num_sanity_val_steps": 0,
        "use_distributed_sampler": False,
        "accelerator": device.type,
        "callbacks": callbacks,
    }
    if torch.distributed.is_available() and torch.distributed.is_initialized():
        per_node = torch.distributed.get_world_size() // arguments.get("num_nodes", 1)
        arguments["strategy"] = DDPStrategy(cluster_environment=_StartedRanks())
        if device.type == "cuda" and torch.cuda.device_count() == 1:  # as with gpus_per_task=1
            arguments.update(devices=1, num_nodes=torch.distributed.get_world_size())
        elif device.type == "cpu" or not isinstance(arguments.get("devices"), list):
            arguments["devices"] = per_node
    else:
        arguments["plugins"] = [LightningEnvironment()]
        arguments["devices"] = [device.index or 0] if device.type == "cuda" else 1
        arguments.update(strategy="auto", num_nodes=1)
    try:
        with warnings.catch_warnings(action="ignore"):
            return Trainer(**arguments)
    except (MisconfigurationException, TypeError, ValueError) as error:
        raise UsageError(f"Lightning refused the trainer.* options: {error}") from error
