"""Times the search for copies, and looks for them in the tasks of the benchmark."""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
from leaky_designs import background
from tasks import TASKS, task_config

from lspnet.data.cutting.near_copies import find_near_copies, whitened
from lspnet.data.loading import load_trials


def search(x: np.ndarray) -> np.ndarray:
    return find_near_copies(
        np.concatenate([whitened(x[i : i + 500]) for i in range(0, len(x), 500)])
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="laid out as in docs/results.md")
    folder, rng = parser.parse_args().data, np.random.default_rng(0)
    for n in (2000, 20_000):
        x = background(rng, n // 2, 8, 256)
        x, seconds = np.concatenate([x, x + 0.1 * rng.standard_normal(x.shape)], dtype="f4"), []
        for _ in range(3):
            start, pairs = time.perf_counter(), search(x)
            seconds.append(time.perf_counter() - start)
        print(f"{n} trials: {min(seconds):.2f} s, and {len(np.unique(pairs))} are copies")
    warnings.simplefilter("ignore")
    for task in TASKS if folder else ():
        x = load_trials(task_config(task, folder).data_config).x[:][:1500]
        noisy = x + 0.1 * x.std(2, keepdims=True) * rng.standard_normal(x.shape, np.float32)
        share = len(np.unique(search(np.concatenate([x, noisy])))) / (2 * len(x))
        print(f"{task}: {len(search(x))} pairs. With a noisy copy of each, {share:.1%} are found")


if __name__ == "__main__":
    main()
