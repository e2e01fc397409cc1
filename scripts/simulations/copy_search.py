"""Times the search for copies, and looks for them in the benchmark's files of trials."""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
from leaky_designs import background

import lspnet
from lspnet.data.cutting.near_copies import find_near_copies, whitened


def search(x: np.ndarray) -> np.ndarray:
    z = np.concatenate([whitened(x[i : i + 50]) for i in range(0, len(x), 50)])
    return find_near_copies(z, np.arange(len(z)) % 2)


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
    for task in sorted(folder.glob("*/*.npz")) if folder else ():
        x = np.asarray(
            lspnet.read_trials(task, target="y" if "anaes" in task.stem else None).x[:][:1500]
        )
        noise = x.std(2, keepdims=True) * rng.standard_normal(x.shape, np.float32)
        copies = [x + 0.1 * noise, x + 0.3 * noise, np.roll(x, 7, 2) + 0.2 * noise]
        shares = [len(np.unique(search(np.concatenate([x, own])))) / (2 * len(x)) for own in copies]
        found = ", ".join(f"{share:.1%}" for share in shares)
        print(
            f"{task.stem}: {len(search(x))} pairs. Noise of 0.1, 0.3, and 0.2 with a shift: {found}"
        )


if __name__ == "__main__":
    main()
