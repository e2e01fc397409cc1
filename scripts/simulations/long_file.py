"""Time and anonymous memory of lspnet detect on a day of EDF, and on a tenth of it."""

import argparse
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import mne
import pandas as pd
import psutil
from synthetic import with_seizures

import lspnet

_RATE, _CHANNELS, _PIECE = 256, [f"E{number}" for number in range(1, 24)], 1080  # seconds


def recording(seed: int) -> mne.io.RawArray:
    x, marked = with_seizures(seed, _PIECE, _RATE, len(_CHANNELS), n_seizures=1)
    raw = mne.io.RawArray(x * 1e-6, mne.create_info(_CHANNELS, _RATE, "eeg"))
    return raw.set_annotations(mne.Annotations(*marked[0], "seizure"))


def write_long_edf(path: Path, n_pieces: int) -> None:
    """Append the records of several pieces, so that the day is never in memory."""
    piece = path.with_name("piece.edf")
    with path.open("wb") as file:
        for number in range(n_pieces):
            raw = recording(100 + number).set_annotations(None)
            raw.export(piece, physical_range=(-1000, 1000), overwrite=True)
            content = piece.read_bytes()
            n_header = int(content[184:192])
            count = f"{n_pieces * _PIECE:<8}".encode()
            file.write(content[n_header:] if number else content[:236] + count + content[244:])


def measure(folder: Path) -> tuple[float, float]:
    """Return the seconds from start to exit, and the peak of anonymous memory in GB."""
    command = "-m lspnet detect checkpoint=model.pt data.path=long.edf output=found.tsv"
    start, peak = time.perf_counter(), 0
    with psutil.Popen(
        [sys.executable, *command.split()], cwd=folder, stderr=subprocess.DEVNULL
    ) as job:
        while job.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, (memory := job.memory_info()).rss - memory.shared)
            time.sleep(0.02)
    if job.returncode:
        sys.exit("lspnet detect failed.")
    return time.perf_counter() - start, peak / 2**30


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    mne.set_log_level("error")
    options = {"window": 4, "background": "background", "l_freq": 0.5, "h_freq": 40}
    trials = lspnet.read_trials([recording(seed) for seed in range(3)], **options)
    evaluation = {"folds": 3, "event": "seizure"}
    result = lspnet.evaluate(trials, "auto", evaluation=evaluation, progress=False)
    print(f"Held-out F1 {result.metrics['events']['f1']:.2f}")
    times = []
    with tempfile.TemporaryDirectory() as name:
        result.model.save((folder := Path(name)) / "model.pt")
        for n_pieces in (8, 80):
            write_long_edf(folder / "long.edf", n_pieces)
            seconds, gigabytes = measure(folder)
            n_found = len(pd.read_csv(folder / "found.tsv", sep="\t"))
            hours = n_pieces * _PIECE / 3600
            print(f"{hours:g} h: {seconds:.1f} s, {gigabytes:.2f} GB, {n_found} alarms")
            times.append(seconds)
    print(f"The day takes {times[1] / times[0]:.1f} times as long as its tenth.")


if __name__ == "__main__":
    main()
