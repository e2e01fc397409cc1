"""`lspnet doctor`: what to run first on a new machine, and to paste into a bug report."""

import platform
import sys
from collections.abc import Sequence
from importlib.metadata import PackageNotFoundError, version

from lspnet import __version__
from lspnet.errors import UsageError

from . import COMMANDS
from .terminal import say, show_pairs, show_table

_NEEDED = "torch torchaudio lightning hydra-core numpy scipy scikit-learn mne"
_EXTRAS = "braindecode moabb optuna hydra-submitit-launcher hydra-joblib-launcher"


def _versions(packages: str) -> str:
    def of(package: str) -> str:
        try:
            return version(package)
        except PackageNotFoundError:
            return "missing"

    return ", ".join(f"{package} {of(package)}" for package in packages.split())


def main(arguments: Sequence[str]) -> None:
    if set(arguments) & {"--help", "-h"}:
        say(f"lspnet doctor\n  {COMMANDS['doctor'][1]}")
        sys.exit(0)
    if arguments:
        raise UsageError(f"lspnet doctor takes no options. Leave out {arguments[0]}.")
    system = f"{__version__}, Python {platform.python_version()}, {platform.platform()}"
    show_pairs([["lspnet", system], ["Needs", _versions(_NEEDED)], ["Extras", _versions(_EXTRAS)]])

    import torch

    from lspnet.data.limits import GB, available_memory
    from lspnet.functional.compiled import kernel_paths
    from lspnet.runs.devices import cpu_kernel, gpu_problem
    from lspnet.runs.health import check_device
    from lspnet.runs.threads import limited_threads

    slow = " (reinstall beside a C compiler for faster transforms)" * (len(kernel_paths()) == 1)
    cpu = f"{torch.get_num_threads()} thread(s), {available_memory() / GB:.1f} GB available"
    gpus = f"{torch.version.cuda or 'not in this torch'}; {torch.cuda.device_count()} GPU(s)"
    show_pairs([["CPU", cpu], ["Kernel", cpu_kernel() + slow], ["CUDA", gpus]])
    devices, n_problems = [torch.device("cpu")], 0
    for index in range(torch.cuda.device_count()):
        if problem := gpu_problem(index):
            n_problems += 1
        else:
            devices.append(torch.device("cuda", index))
            free = torch.cuda.mem_get_info(index)[0] / GB
        show_pairs(
            [
                [
                    f"GPU {index}",
                    problem or f"{torch.cuda.get_device_name(index)}, {free:.1f} GB free",
                ]
            ]
        )

    rows = []
    with limited_threads(None):
        for device in devices:
            for title, seconds, difference, problem in check_device(device):
                milliseconds = None if seconds is None else round(1000 * seconds)
                rows.append([device, title, milliseconds, difference, problem or "ok"])
                n_problems += bool(problem)
    say("")
    show_table(["Device", "Check", "ms", "Difference from the CPU's reference", "Result"], rows)
    if n_problems:
        sys.exit(f"{n_problems} problem(s) found.")
    say("All checks passed.")
