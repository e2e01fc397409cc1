"""Starts or joins the processes of a DDP job.

lspnet starts the ranks itself, each with one job's finished config. Lightning would rerun the
command line, and with it every job of a sweep.
"""

import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any

import torch
import torch.distributed as dist

from lspnet.environment import environment
from lspnet.errors import UsageError

from .children import say_ready, started_ranks
from .devices import started_as

_RENDEZVOUS = "LSPNET_RENDEZVOUS"


@dataclass(frozen=True)
class Ranks:
    rank: int = 0
    world: int = 1
    device: torch.device = torch.device("cpu")

    @property
    def is_first(self) -> bool:
        return self.rank == 0


def check_tasks(trainer: Mapping[str, Any], n_devices: int) -> None:
    n_nodes = trainer.get("num_nodes") or 1
    n_tasks = (started_as() or (0, 1))[1]
    if n_tasks != n_devices * n_nodes and (n_tasks > 1 or n_nodes > 1):
        raise UsageError(
            f"The job has {n_tasks} task(s), but trainer.devices × trainer.num_nodes is "
            f"{n_devices} × {n_nodes}. Start one task for each device: "
            f"hydra.launcher.tasks_per_node={n_devices} hydra.launcher.nodes={n_nodes}."
        )


@contextmanager
def joined(
    trainer: Mapping[str, Any], devices: list[torch.device], job: dict[str, Any], worker: list[str]
) -> Iterator[Ranks]:
    """Join the other ranks. If nothing started them, run ``worker`` with ``job`` on its stdin."""
    n_nodes = trainer.get("num_nodes") or 1
    world = len(devices) * n_nodes
    if world == 1:
        yield Ranks(device=devices[0])
        return
    with ExitStack() as stack:
        rank = (started_as() or (0, 1))[0]
        node, local = divmod(rank, len(devices))
        device = devices[local]
        if device.type == "cuda" and len(set(devices)) == 1:  # to Lightning, a node of its own
            node, local = rank, 0
        settings = {"LOCAL_RANK": str(local), "NODE_RANK": str(node)}
        settings["TORCH_NCCL_ASYNC_ERROR_HANDLING"] = os.environ.get(
            "TORCH_NCCL_ASYNC_ERROR_HANDLING", "1"
        )
        if n_nodes == 1 and sys.platform == "linux":
            settings["GLOO_SOCKET_IFNAME"] = os.environ.get("GLOO_SOCKET_IFNAME", "lo")
        stack.enter_context(environment(**settings))  # put back for the sweep's next job
        if started_as():
            address = _rendezvous(n_nodes, job)
        else:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            address = (folder / "ranks").as_uri()
            stack.enter_context(started_ranks(worker, job, world, folder, {_RENDEZVOUS: address}))
        if device.type == "cuda":
            torch.cuda.set_device(device)
        else:
            stack.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(max(1, torch.get_num_threads() // len(devices)))
        backend = "nccl" if device.type == "cuda" else "gloo"
        say_ready()
        dist.init_process_group(backend, address, rank=rank, world_size=world, timeout=_timeout())
        try:
            yield Ranks(rank, world, device)
        except BaseException as error:
            if not rank and dist.is_initialized():  # another rank would wait here, and say nothing
                dist.destroy_process_group()
            if isinstance(error, RuntimeError) and re.search("(?i)timed out|timeout", str(error)):
                raise UsageError(
                    f"Rank {rank} waited {_timeout()} for another rank, which hangs or is slow. "
                    "Finished work is kept. LSPNET_RANK_TIMEOUT sets that time, in seconds."
                ) from error
            raise
        if dist.is_initialized():
            dist.destroy_process_group()


def _timeout() -> timedelta:
    """How long a rank waits for the others. The first may be fitting a stage meanwhile."""
    given = os.environ.get("LSPNET_RANK_TIMEOUT", "1800")
    if not given.isdigit() or not int(given):
        raise UsageError(f"LSPNET_RANK_TIMEOUT={given} is not valid. Give whole seconds.")
    return timedelta(seconds=int(given))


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
