"""Runs the tests of a GPU, and then prints one table of times. Give cpu to try it without one."""

import argparse
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
import torchaudio
from torch import Tensor

import lspnet
from lspnet import functional
from lspnet.runs.devices import gpu_problem

ROOT = Path(__file__).parents[2]
FREQS = torch.arange(4.0, 41, 2)


def seconds(work: Callable[[], Any], rounds: int = 5) -> float:
    """Return the shortest time."""
    times = []
    for _ in range(rounds):
        start = time.perf_counter()
        work()
        if torch.cuda.is_initialized():
            torch.cuda.synchronize()
        times.append(time.perf_counter() - start)
    return min(times)


def multitaper(tapers: Tensor, weights: Tensor, x: Tensor) -> Tensor:
    return functional.multitaper_spectrogram(x, tapers, weights, sfreq=256, freqs=FREQS, hop=4)


def by_torchaudio(tapers: Tensor, weights: Tensor, x: Tensor) -> Tensor:
    out = x.new_zeros(len(x), len(FREQS), 64)
    for taper, weight in zip(tapers.to(x), (weights / 256).tolist(), strict=True):
        power = torchaudio.functional.spectrogram(
            x, 0, taper, 128, 4, 128, power=2, normalized=False, pad_mode="constant"
        )
        out.add_(power[:, 2:21, :64], alpha=weight)
    return out


def with_copies(transform: Callable[[Tensor], Tensor], x: Tensor, device: str) -> Tensor:
    return transform(x.to(device)).cpu()


def transform_rows(device: str, n_signals: int) -> Iterator[list[Any]]:
    x = torch.randn(n_signals, 256)
    there, sets = x.to(device), {n: functional.dpss_tapers(128, n) for n in (1, 8, 32)}
    works: dict[str, tuple[Any, Any]] = {
        f"{n} taper(s)": (partial(multitaper, *chosen), partial(by_torchaudio, *chosen))
        for n, chosen in sets.items()
    }
    grid: dict[str, Any] = {"sfreq": 256, "hop": 4}
    works["Morlet"] = partial(functional.morlet_scalogram, freqs=FREQS.tolist(), **grid), None
    works["Wigner-Ville"] = partial(functional.wigner_ville, freqs=FREQS, **grid), None
    for name, (ours, peer) in works.items():
        if peer:
            torch.testing.assert_close(ours(there), peer(there), rtol=1e-3, atol=1e-6)
        yield [
            f"{name}, {n_signals} signals",
            seconds(partial(ours, there)),
            seconds(partial(with_copies, ours, x, device)),
            peer and seconds(partial(peer, there)),
            seconds(partial(ours, x)),
        ]


def job_row(device: str, model: str, shape: tuple[int, int, int], epochs: int) -> list[Any]:
    rng, y = np.random.default_rng(0), np.arange(shape[0]) % 2
    x = rng.standard_normal(shape, np.float32)
    x[y == 1, 0] += np.sin(2 * np.pi * 10 * np.arange(shape[2]) / 256)
    job = partial(
        lspnet.evaluate,
        lspnet.Trials.from_arrays(x, y, 256),
        model={"name": model, "epochs": epochs},
        evaluation={"name": "holdout", "repeats": 1},
        progress=False,
    )
    times = [seconds(partial(job, trainer={"accelerator": on}), 1) for on in (device, "cpu")]
    return [f"a whole {model} job, {' × '.join(map(str, shape))}", None, times[0], None, times[1]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("device", choices=["cuda", "cpu"], nargs="?", default="cuda")
    is_card = (device := parser.parse_args().device) == "cuda"
    if is_card and (why := gpu_problem(0) if torch.cuda.device_count() else "No GPU was found."):
        sys.exit(f"{why} To run the same code on the CPU: make gpu DEVICE=cpu")
    tests = [sys.executable, "-m", "pytest", "-q", "tests/gpu"]
    status = subprocess.call(tests, cwd=ROOT, env={**os.environ, "LSPNET_TEST_DEVICE": device})

    rows = list(transform_rows(device, 16384 if is_card else 64))
    job_row(device, "mlp", (20, 2, 256), 1)  # the first job also imports Lightning
    rows.append(job_row(device, "mlp", (300, 2, 256) if is_card else (20, 2, 256), 50))
    rows.append(job_row(device, "cnn", (2000, 64, 512) if is_card else (20, 4, 256), 5))
    name = torch.cuda.get_device_name() if is_card else "No GPU"
    print(f"\n{name}; {torch.get_num_threads()} CPU threads; torch {torch.__version__}; seconds")
    print(
        "\n| work | lspnet | with the copies | torchaudio | lspnet on the CPU |\n"
        + "|---" * 5
        + "|"
    )
    for work, *times in rows:
        print(f"| {work} | {' | '.join(f'{t:.3g}' if t else '' for t in times)} |")
    sys.exit(status)


if __name__ == "__main__":
    main()
