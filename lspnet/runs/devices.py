"""Chooses the devices, and checks what is asked of them."""

import os
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib import import_module
from typing import Any

import torch

from lspnet.environment import environment
from lspnet.errors import UsageError
from lspnet.functional.compiled import kernel_path
from lspnet.functional.memory import free_bytes

_SMALL_JOB = 2**22  # samples of all trials; an estimate from counts of operations, not from a card
_PRECISIONS = ("32", "32-true", "16", "16-mixed", "bf16", "bf16-mixed")


def started_as() -> tuple[int, int] | None:
    """(rank, world) if srun, torchrun or lspnet started this process as one of several."""
    for rank, world in (("RANK", "WORLD_SIZE"), ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS")):
        if rank in os.environ and int(os.environ.get(world, 1)) > 1:
            return int(os.environ[rank]), int(os.environ[world])
    return None


def gpu_problem(index: int) -> str | None:
    """CUDA also counts cards that its driver or this build of torch cannot use."""
    os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")  # repeatable; read at first use
    with warnings.catch_warnings(record=True) as caught:
        try:
            ones = torch.ones(2, 2, device=torch.device("cuda", index))
            (ones @ ones).sum().item()
        except Exception as error:
            reasons = [str(error), *(str(warning.message) for warning in caught)]
            return (
                f"GPU {index} cannot run torch {torch.__version__} "
                f"({' '.join(' '.join(reasons).split())[:400]}). Update the driver, or install a "
                "build of torch and torchaudio for an older CUDA that still supports the card."
            )
    return None


def cpu_kernel() -> str:
    try:
        return kernel_path()
    except ValueError as error:
        raise UsageError(str(error)) from None


def _fall_back(problem: str) -> None:
    """Hide the card for good: torch's optimisers would start it even for a fit on the CPU."""
    import_module(
        "lightning"
    )  # it sets the second variable, under which a broken card still counts
    os.environ.update(CUDA_VISIBLE_DEVICES="", PYTORCH_NVML_BASED_CUDA_CHECK="0")
    _say_once(f"Warning: {problem} Using the CPU.")


@cache
def _say_once(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


@contextmanager
def hidden_cards(hides: bool = True) -> Iterator[None]:
    """Keep CUDA from starting in a command's process, so that it can still fork its workers.

    Without a card, this spares torch's optimisers a search for the driver in every step.
    """
    if not hides or torch.cuda.is_initialized():
        yield
        return
    with environment(CUDA_VISIBLE_DEVICES="", PYTORCH_NVML_BASED_CUDA_CHECK="1"):
        yield


def is_left_open(trainer: Mapping[str, Any]) -> bool:
    """Whether there is a card, and the user has neither asked for it nor ruled it out."""
    is_one = (trainer.get("devices") or 1) == 1 == (trainer.get("num_nodes") or 1)
    is_auto = (trainer.get("accelerator") or "auto") == "auto"
    return is_auto and is_one and not started_as() and torch.cuda.device_count() > 0


def suits_the_cpu(n_samples: int, convolves: bool) -> bool:
    """Say so if a job's operations would take longer to launch on a card than to compute."""
    if is_small := n_samples < _SMALL_JOB // (8 if convolves else 1):
        _say_once(
            "This job is too small to gain from a GPU, and runs on the CPU. "
            "To use the GPU anyway, set trainer.accelerator=gpu."
        )
    return is_small


def choose_devices(trainer: Mapping[str, Any], turn: int | None = None) -> list[torch.device]:
    """A device for each of this node's ranks. Apple's GPUs are never chosen: they lack float64."""
    cpu_kernel()  # a wrong one is refused before any work
    accelerator, wanted = trainer.get("accelerator") or "auto", trainer.get("devices") or 1
    if accelerator not in ("auto", "cpu", "gpu", "cuda"):
        raise UsageError(
            f"trainer.accelerator={accelerator} is not supported. Use auto, cpu or gpu."
        )
    if (trainer.get("strategy") or "auto") not in ("auto", "ddp"):
        raise UsageError(
            f"trainer.strategy={trainer['strategy']} is not supported. Use auto or ddp."
        )
    n_gpus = 0 if accelerator == "cpu" else torch.cuda.device_count()
    if accelerator in ("gpu", "cuda") and not n_gpus:
        raise UsageError("No CUDA GPU was found. Set trainer.accelerator=cpu, or check the driver.")
    takes_all = wanted in ("auto", -1)
    wanted = max(n_gpus, 1) if takes_all else wanted
    indices = list(range(wanted)) if isinstance(wanted, int) else wanted
    if not isinstance(indices, list) or not indices or not all(isinstance(i, int) for i in indices):
        raise UsageError(f"trainer.devices={wanted} is not valid. Give a count, a list or auto.")
    if not n_gpus:
        return [torch.device("cpu")] * len(indices)
    if n_gpus == 1 and started_as() and os.environ.get("SLURM_GPUS_PER_TASK"):
        indices = [0] * len(indices)  # each task sees its own card only
    if turn is not None and wanted == 1:  # the jobs of a sweep take the cards in turn
        indices = [turn % n_gpus]
    if max(indices) >= n_gpus:
        raise UsageError(f"trainer.devices={wanted}, but there are {n_gpus} GPUs. Ask for fewer.")
    if problem := gpu_problem(indices[(started_as() or (0, 1))[0] % len(indices)]):
        if accelerator != "auto":
            raise UsageError(f"{problem} Or set trainer.accelerator=cpu.")
        _fall_back(problem)
        return [torch.device("cpu")] * (1 if takes_all else len(indices))
    return [torch.device("cuda", index) for index in indices]


def check_precision(trainer: Mapping[str, Any]) -> None:
    if str(precision := trainer.get("precision") or 32) not in _PRECISIONS:
        raise UsageError(
            f"trainer.precision={precision} is not supported: features and saved models are "
            "float32. Use 32-true, bf16-mixed or 16-mixed."
        )


@contextmanager
def repeatable(trainer: Mapping[str, Any], device: torch.device) -> Iterator[None]:
    """Ask for deterministic kernels. Unless told to insist, only warn where there is none."""
    wanted = trainer.get("deterministic")
    wanted = device.type == "cuda" and "warn" if wanted is None else wanted
    before = torch.are_deterministic_algorithms_enabled()
    only_warned = torch.is_deterministic_algorithms_warn_only_enabled()
    with ExitStack() as stack:
        stack.callback(setattr, torch.backends.cudnn, "benchmark", torch.backends.cudnn.benchmark)
        free_bytes.cache_clear()
        if wanted or before:  # the switch would import the compiler, for seconds
            torch.use_deterministic_algorithms(bool(wanted), warn_only=wanted == "warn")
            stack.callback(torch.use_deterministic_algorithms, before, warn_only=only_warned)
            stack.enter_context(environment())  # Lightning sets a variable for cuBLAS
        yield
