"""What a push to a stream costs beside predict_proba, and whether that grows over ten hours."""

import argparse
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import mne
import numpy as np
import psutil
from synthetic import background

import lspnet
from lspnet.pipeline import Pipeline

_RATE, _WINDOW, _STEP = 256, 2, 1  # Hz, and seconds


def trained(n_channels: int) -> Pipeline:
    """Fit auto to blocks with and without a weak rhythm, with causal filters and context."""
    rng, raws = np.random.default_rng(0), []
    info = mne.create_info([f"E{number}" for number in range(n_channels)], _RATE, "eeg")
    times, pattern = np.arange(160 * _RATE) / _RATE, rng.standard_normal((n_channels, 1))
    for _ in range(4):
        wave = (times // 40 % 2) * np.sin(2 * np.pi * 10 * times) * 6 / np.linalg.norm(pattern)
        raw = mne.io.RawArray(background(rng, n_channels, len(times)) + pattern * wave, info)
        raws.append(raw.set_annotations(mne.Annotations([40, 120], 40, "task")))
    filters = {"l_freq": 1, "h_freq": 40, "notch": 50, "causal": True}
    trials = lspnet.read_trials(raws, window=_WINDOW, background="rest", **filters)
    options: Any = {"context": "past", "evaluation": {"folds": 2}, "progress": False}
    return lspnet.evaluate(trials, "auto", **options).model


def milliseconds(call: Callable[[], Any]) -> float:
    start = time.perf_counter()
    call()
    return 1000 * (time.perf_counter() - start)


def interleaved(model: Pipeline, stream: Any, rate: int, n_pushes: int) -> np.ndarray:
    """Return the times of pushes that end a window, and of predict_proba on one trial."""
    rng, n_channels, times = np.random.default_rng(1), len(model.ch_names), []
    for _ in range(n_pushes):
        chunk = background(rng, n_channels, _STEP * rate)
        trial = background(rng, n_channels, _WINDOW * _RATE)[None]
        calls = (partial(stream.push, chunk), partial(model.predict_proba, trial))
        times.append([milliseconds(call) for call in calls])
    return np.array(times[10:]).T


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    mne.set_log_level("error")
    models = {n_channels: trained(n_channels) for n_channels in (8, 64)}
    print(
        "| channels | stream's rate | push, median ms | 99th percentile | `predict_proba` | ratio |"
    )
    print("|---" * 6 + "|")
    for n_channels, model in models.items():
        for rate in (_RATE, 500):
            push, alone = interleaved(model, model.stream(rate, model.ch_names), rate, 1000)
            figures = [*np.percentile(push, [50, 99]), np.median(alone), np.median(push / alone)]
            print(f"| {n_channels} | {rate} | {' | '.join(f'{own:.2f}' for own in figures)} |")
    model = models[8]
    stream = model.stream(500, model.ch_names)
    for hour in range(1, 11):
        push, alone = interleaved(model, stream, 500, 3600 // _STEP)
        megabytes = psutil.Process().memory_info().rss / 2**20
        print(f"Hour {hour}: ratio {np.median(push / alone):.2f}, {megabytes:.0f} MB", flush=True)


if __name__ == "__main__":
    main()
