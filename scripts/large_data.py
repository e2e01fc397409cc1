"""Trains on memory-mapped trials, and reports the most anonymous memory taken (Linux only)."""

import argparse
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

SHAPE, SFREQ, BATCH = (32, 1024), 256, 256


def write_trials(folder: Path, gigabytes: float) -> int:
    """Noise, with a weak 10 Hz rhythm on one channel of every second trial."""
    n_trials = BATCH * max(1, round(gigabytes * 2**30 / (4 * BATCH * np.prod(SHAPE))))
    x = np.lib.format.open_memmap(folder / "trials.npy", "w+", np.float32, (n_trials, *SHAPE))
    rng, rhythm = np.random.default_rng(0), np.sin(2 * np.pi * 10 * np.arange(SHAPE[1]) / SFREQ)
    for start in range(0, n_trials, BATCH):
        batch = rng.standard_normal((BATCH, *SHAPE), np.float32)
        batch[1::2, 0] += 0.4 * rhythm
        x[start : start + BATCH] = batch
    x.flush()
    np.save(folder / "trials_labels.npy", np.arange(n_trials) % 2)
    return n_trials


def anonymous_bytes(pid: int) -> int:
    found = re.search(r"RssAnon:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return 1024 * int(found[1]) if found else 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=4)
    parser.add_argument("overrides", nargs="*", help="further options of lspnet train")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        n_trials = write_trials(Path(folder), given.gigabytes)
        options = [
            f"data.path={folder}/trials.npy",
            f"data.sfreq={SFREQ}",
            f"hydra.run.dir={folder}/run",
        ]
        options += ["evaluation.repeats=1", "model.epochs=1", *given.overrides]
        start, peak = time.monotonic(), 0
        with subprocess.Popen([sys.executable, "-m", "lspnet", "train", *options]) as run:
            while run.poll() is None:
                peak = max(peak, anonymous_bytes(run.pid))
                time.sleep(0.01)
    print(
        f"{n_trials} trials, {given.gigabytes:g} GB: {time.monotonic() - start:.0f} s, "
        f"at most {peak / 2**30:.2f} GB of anonymous memory"
    )
    sys.exit(run.returncode)


if __name__ == "__main__":
    main()
