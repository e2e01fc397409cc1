"""How the time to join files with their table of labels grows with the number of files."""

import tempfile
import time
from pathlib import Path

import numpy as np

import lspnet


def seconds_for(n_files: int) -> float:
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        for number in range(n_files):
            np.savez(Path(folder, f"sub-{number:05}"), X=rng.standard_normal((2, 128)), sfreq=64)
        table = Path(folder, "people.csv")
        table.write_text("id,group\n" + "".join(f"{n},{'ab'[n % 2]}\n" for n in range(n_files)))
        start = time.perf_counter()
        trials = lspnet.read_trials(folder, labels=str(table), window=1)
        assert len(trials) == 2 * n_files
        return time.perf_counter() - start


if __name__ == "__main__":
    _, small, large = map(seconds_for, (10, 1000, 10_000))
    print(f"1,000 files: {small:.1f} s; 10,000: {large:.1f} s; {large / small:.1f} times as long")
