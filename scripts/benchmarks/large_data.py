"""Trains on many gigabytes of trials, and reports the most anonymous memory taken (Linux only)."""

import argparse
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

SHAPE, SFREQ, BATCH = (32, 1024), 256, 256


def write_trials(folder: Path, gigabytes: float, n_files: int) -> int:
    """Noise, with a weak 10 Hz rhythm on one channel of every second trial."""
    n_trials = 2 * max(1, round(gigabytes * 2**30 / (8 * n_files * np.prod(SHAPE))))
    rng, rhythm = np.random.default_rng(0), np.sin(2 * np.pi * 10 * np.arange(SHAPE[1]) / SFREQ)
    for name in (f"sub-{number}" for number in range(1, n_files + 1)):
        x = np.lib.format.open_memmap(folder / f"{name}.npy", "w+", np.float32, (n_trials, *SHAPE))
        for start in range(0, n_trials, BATCH):
            batch = rng.standard_normal((min(BATCH, n_trials - start), *SHAPE), np.float32)
            batch[1::2, 0] += 0.4 * rhythm
            x[start : start + BATCH] = batch
        x.flush()
        np.save(folder / f"{name}_labels.npy", np.arange(n_trials) % 2)
    return n_trials * n_files


def anonymous_bytes(pid: int) -> int:
    found = re.search(r"RssAnon:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return 1024 * int(found[1]) if found else 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=4)
    parser.add_argument("--files", type=int, default=1, help="one for each subject")
    parser.add_argument("overrides", nargs="*", help="further options of lspnet train")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        n_trials = write_trials(Path(folder), given.gigabytes, given.files)
        options = [
            f"data.path={folder}",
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
