"""Times lspnet beside its peers, checks that they agree, and prints Markdown tables."""

import argparse
import ctypes
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import psutil
import torch
from commands import race_commands
from precision import COMPONENTS, errors
from time_frequency import contests, many_people
from workloads import RACES, Race

from lspnet.cli.config import compose
from lspnet.data.config import DataConfig
from lspnet.data.loading import load_trials
from lspnet.data.trials import InputSpec
from lspnet.functional.compiled import kernel_path
from lspnet.pipeline import Pipeline

Work = Callable[[], Any]


def seconds(work: Work) -> float:
    start = time.perf_counter()
    work()
    if torch.cuda.is_initialized():
        torch.cuda.synchronize()
    return time.perf_counter() - start


def interleaved(works: Sequence[Work], rounds: int) -> list[float]:
    """Median times. Within a round, quick work is repeated for half a second."""
    times: list[list[float]] = [[] for _ in works]
    for _ in range(rounds):
        for work, own in zip(works, times, strict=True):
            deadline = time.perf_counter() + 0.5
            while time.perf_counter() < deadline:
                own.append(seconds(work))
    return [median(own) for own in times]


def with_peak_memory(work: Work) -> tuple[torch.Tensor, float]:
    """The result, and the most megabytes that this process took for it, the result included."""
    if sys.platform == "linux":
        ctypes.CDLL(None).malloc_trim(0)  # or memory that was freed earlier is reused unseen
    on_gpu = torch.cuda.is_initialized()
    if on_gpu:
        torch.cuda.reset_peak_memory_stats()
    held = torch.cuda.memory_allocated() if on_gpu else 0
    process, finished = psutil.Process(), threading.Event()
    sizes = [process.memory_info().rss]

    def watch() -> None:
        while not finished.wait(0.0005):
            sizes.append(process.memory_info().rss)

    threading.Thread(target=watch).start()
    try:
        result = work()
    finally:
        finished.set()
    peak = max(*sizes, process.memory_info().rss) - sizes[0]
    peak += torch.cuda.max_memory_allocated() - held if on_gpu else 0
    return torch.as_tensor(result).cpu(), peak / 2**20


def run_race(race: Race, rounds: int) -> Iterator[list[str]]:
    race.ours()
    ours, our_memory = with_peak_memory(race.ours)
    for peer in race.peers:
        fastest = min((partial(peer.run, setting) for setting in peer.settings), key=seconds)
        theirs, their_memory = with_peak_memory(fastest)
        difference = float((ours - theirs).abs().max() / theirs.abs().max())
        del theirs
        if not difference < race.tolerance:
            sys.exit(f"{race.work}: {peer.name} differs by {difference:.1e} of the peak.")
        our_time, their_time = interleaved([race.ours, fastest], rounds)
        ratio = their_time / our_time
        yield [
            race.work,
            peer.name,
            f"{our_time:.3g} / {their_time:.3g}",
            f"{ratio:.1f}×",
            f"{our_memory:.0f} / {their_memory:.0f}",
            f"{difference:.0e}",
        ]


def scaling(device: torch.device, rounds: int) -> Iterator[list[str]]:
    x = torch.randn(20_000, 4, 256, device=device)
    for name in ("hann", "lsp", "wv", "cwt"):
        spec = InputSpec(("1", "2", "3", "4"), 256.0, 256)
        estimator = Pipeline({"estimator": name}, spec, [], until="estimator").to(device).chain[-1]
        works = [partial(estimator, x[:n]) for n in (2_000, 20_000)]
        few, many = interleaved(works, rounds)
        working = [peak - out.nbytes / 2**20 for out, peak in map(with_peak_memory, works)]
        yield [
            name,
            f"{few:.3g} / {many:.3g}",
            f"{many / few:.1f}×",
            "{:.0f} / {:.0f}".format(*working),
        ]


def latency(device: torch.device, rounds: int) -> Iterator[list[str]]:
    trials = load_trials(DataConfig(name="simulated", n_trials=10))
    shapes = {
        "seizure_best": (1, 4097, 173.61),
        "imagery_best": (64, 480, 160),
        "erp_best": (64, 128, 256),
    }
    for preset, (n_channels, n_times, sfreq) in {"default": (1, 256, 512), **shapes}.items():
        stages = compose("train", [f"experiment={preset}"] if preset in shapes else [])
        x = torch.randn(len(trials), n_channels, n_times).numpy()
        spec = InputSpec(tuple(map(str, range(n_channels))), sfreq, n_times)
        model = Pipeline(stages, spec, trials.class_names).to(device).fit(x, trials.y)
        (taken,) = interleaved([partial(model.predict_proba, x[:1])], rounds)
        yield [preset, f"{n_channels} × {n_times}", f"{1000 * taken:.1f}"]


def against_mne(rounds: int) -> Iterator[list[str]]:
    for title, *works in contests():
        ours, theirs = interleaved(works, rounds)
        yield [title, f"{ours:.3g} / {theirs:.3g}", f"{theirs / ours:.1f}×"]
    yield ["`tfr` of 30 people", f"{with_peak_memory(many_people())[1]:.0f} MB", ""]


def print_table(header: str, rows: Iterator[list[str]]) -> None:
    print(f"\n| {header} |\n{'|---' * (header.count('|') + 1)}|")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def main() -> None:
    parts = [*RACES, "time-frequency", "precision", "scaling", "latency", "runs"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", type=torch.device, default="cpu")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--data", type=Path, help="laid out as in docs/results.md")
    parser.add_argument("--against", default="bb84096", help="the commit that whole runs race")
    parser.add_argument("--match", default="", help="a pattern that picks among the whole runs")
    given = parser.parse_args()
    if given.device.type == "cuda" and not torch.cuda.is_available():
        parser.error("no CUDA GPU was found; leave out --device")
    torch.manual_seed(0)
    print(f"{given.device}, {torch.get_num_threads()} threads, torch {torch.__version__}")
    print(f"Kernel: {kernel_path()}")
    if not RACES["wigner-ville"]:
        print("Wigner-Ville is left out. Its peer comes with: pip install --no-deps tftb")
    if races := [make for name in given.only for make in RACES.get(name, [])]:
        print_table(
            "work | peer | seconds, ours / peer | faster | peak MB | difference",
            (row for make in races for row in run_race(make(given.device), given.rounds)),
        )
    if "time-frequency" in given.only:
        print_table("work, lspnet / MNE | seconds | faster", against_mne(given.rounds))
    if "precision" in given.only:
        print_table(" | ".join(["transform", "path", *COMPONENTS]), errors(given.device))
    if "runs" in given.only:
        header = f"command | seconds, now / {given.against} | faster | score, MB"
        print_table(header, race_commands(given.against, given.data, given.rounds, given.match))
    if "scaling" in given.only:
        header = "estimator | seconds, 2,000 / 20,000 trials | ratio | MB beside the output"
        print_table(header, scaling(given.device, given.rounds))
    if "latency" in given.only:
        print_table(
            "pipeline | channels × samples | ms for one trial", latency(given.device, given.rounds)
        )


if __name__ == "__main__":
    main()
