"""Chooses the device, and starts or joins the processes of a DDP job.

lspnet starts the ranks itself, each with one job's finished config. Lightning would rerun the
command line, and with it every job of a sweep.
"""

import hashlib
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar
from unittest.mock import patch

import torch
import torch.distributed as dist

from lspnet.errors import UsageError

T = TypeVar("T")
_RENDEZVOUS = "LSPNET_RENDEZVOUS"


@dataclass(frozen=True)
class Ranks:
    rank: int = 0
    world: int = 1
    device: torch.device = torch.device("cpu")

    @property
    def is_first(self) -> bool:
        return self.rank == 0

    def from_first(self, value: T) -> T:
        values = [value]
        if self.world > 1:
            dist.broadcast_object_list(values, src=0)
        return values[0]


def choose_devices(trainer: Mapping[str, Any]) -> list[torch.device]:
    """This node's devices. Apple's GPUs are never chosen: they have no float64."""
    accelerator, wanted = trainer.get("accelerator") or "auto", trainer.get("devices") or 1
    if accelerator not in ("auto", "cpu", "gpu", "cuda"):
        raise UsageError(
            f"trainer.accelerator={accelerator} is not supported. Use auto, cpu or gpu."
        )
    n_gpus = 0 if accelerator == "cpu" else torch.cuda.device_count()
    if accelerator in ("gpu", "cuda") and not n_gpus:
        raise UsageError("No CUDA GPU was found. Set trainer.accelerator=cpu, or check the driver.")
    if wanted in ("auto", -1):
        wanted = max(n_gpus, 1)
    indices = list(range(wanted)) if isinstance(wanted, int) else wanted
    if not isinstance(indices, list) or not indices or not all(isinstance(i, int) for i in indices):
        raise UsageError(f"trainer.devices={wanted} is not valid. Give a count, a list or auto.")
    if n_gpus and max(indices) >= n_gpus:
        raise UsageError(f"trainer.devices={wanted}, but there are {n_gpus} GPUs. Ask for fewer.")
    if (trainer.get("strategy") or "auto") not in ("auto", "ddp"):
        raise UsageError(
            f"trainer.strategy={trainer['strategy']} is not supported. Use auto or ddp."
        )
    return [torch.device("cuda", i) if n_gpus else torch.device("cpu") for i in indices]


def started_as() -> tuple[int, int] | None:
    """(rank, world) if srun, torchrun or lspnet started this process as one of several."""
    for rank, world in (("RANK", "WORLD_SIZE"), ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS")):
        if rank in os.environ and int(os.environ.get(world, 1)) > 1:
            return int(os.environ[rank]), int(os.environ[world])
    return None


def check_tasks(trainer: Mapping[str, Any]) -> None:
    n_devices, n_nodes = len(choose_devices(trainer)), trainer.get("num_nodes") or 1
    n_tasks = (started_as() or (0, 1))[1]
    if n_tasks != n_devices * n_nodes and (n_tasks > 1 or n_nodes > 1):
        raise UsageError(
            f"The job has {n_tasks} task(s), but trainer.devices × trainer.num_nodes is "
            f"{n_devices} × {n_nodes}. Start one task for each device: "
            f"hydra.launcher.tasks_per_node={n_devices} hydra.launcher.nodes={n_nodes}."
        )


@contextmanager
def joined(trainer: Mapping[str, Any], job: dict[str, Any], worker: list[str]) -> Iterator[Ranks]:
    """Join the other ranks. If nothing started them, run ``worker`` with ``job`` on its stdin."""
    devices, n_nodes = choose_devices(trainer), trainer.get("num_nodes") or 1
    world = len(devices) * n_nodes
    if world == 1:
        yield Ranks(device=devices[0])
        return
    with ExitStack() as stack:
        rank = (started_as() or (0, 1))[0]
        node, local = divmod(rank, len(devices))
        settings = {"LOCAL_RANK": str(local), "NODE_RANK": str(node)}
        if n_nodes == 1 and sys.platform == "linux":
            settings["GLOO_SOCKET_IFNAME"] = os.environ.get("GLOO_SOCKET_IFNAME", "lo")
        stack.enter_context(patch.dict(os.environ, settings))  # put back for the sweep's next job
        if started_as():
            address = _rendezvous(n_nodes, job)
        else:
            address = Path(stack.enter_context(tempfile.TemporaryDirectory()), "ranks").as_uri()
            for other in range(1, world):
                identity = {"RANK": str(other), "WORLD_SIZE": str(world), _RENDEZVOUS: address}
                stack.enter_context(_child(worker, identity, job))
        device = devices[local]
        if device.type == "cuda":
            torch.cuda.set_device(device)
        else:
            stack.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(max(1, torch.get_num_threads() // len(devices)))
        backend = "nccl" if device.type == "cuda" else "gloo"
        dist.init_process_group(backend, address, rank=rank, world_size=world)
        stack.callback(lambda: dist.destroy_process_group() if dist.is_initialized() else None)
        yield Ranks(rank, world, device)


def _rendezvous(n_nodes: int, job: dict[str, Any]) -> str:
    if _RENDEZVOUS in os.environ:
        return os.environ[_RENDEZVOUS]
    if "RANK" in os.environ:
        return "env://"
    if n_nodes > 1:
        from lightning.pytorch.plugins.environments import SLURMEnvironment

        slurm = SLURMEnvironment(auto_requeue=False)
        return f"tcp://{slurm.main_address}:{slurm.main_port}"
    # On one node a file is enough, and opens no port. A requeued job must not find its old one.
    attempt = [os.environ.get(f"SLURM_{key}") for key in ("JOB_ID", "STEP_ID", "RESTART_COUNT")]
    name = hashlib.sha256(repr([attempt, job["config"], os.getppid()]).encode()).hexdigest()[:16]
    return Path(tempfile.gettempdir(), f"lspnet-ranks-{name}").as_uri()


@contextmanager
def _child(command: list[str], identity: dict[str, str], job: dict[str, Any]) -> Iterator[None]:
    """The child watches its stdin, and ends when that closes: also when this process is killed."""
    environment = {**os.environ, **identity}
    with subprocess.Popen(command, stdin=subprocess.PIPE, env=environment, text=True) as child:
        assert child.stdin is not None
        child.stdin.write(json.dumps(job) + "\n")
        child.stdin.flush()
        yield
