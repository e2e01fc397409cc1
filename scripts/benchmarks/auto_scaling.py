"""experiment=auto: its score on noise, and its cost for more trials, channels and samples."""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from lspnet import TimeFrequencyClassifier, TimeFrequencyRegressor

MODELS = {"classes": TimeFrequencyClassifier, "a number": TimeFrequencyRegressor}


def fit_and_score(target: str, n_trials: int) -> float:
    rng = np.random.default_rng(0)
    x = rng.standard_normal((n_trials, 8, 128), dtype=np.float32)
    values, n_train = rng.standard_normal(n_trials), n_trials * 4 // 5
    y = values > 0 if target == "classes" else values
    model = MODELS[target](128, experiment="auto").fit(x[:n_train], y[:n_train])
    return model.score(x[n_train:], y[n_train:])


def measure(target: str, n_trials: int) -> float:
    fit_and_score(target, 200)  # warms up
    before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.perf_counter()
    score, seconds = fit_and_score(target, n_trials), time.perf_counter() - start
    megabytes = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024
    print(f"{target}, {n_trials} trials: {score:.3f} in {seconds:.1f} s and {megabytes:.0f} MB")
    return seconds


def seconds_to_fit(n_channels: int, sfreq: int) -> float:
    """On 200 trials of a second, with an evoked response at a quarter of the channels."""
    x = np.random.default_rng(0).standard_normal((200, n_channels, sfreq), dtype=np.float32)
    x[1::2, : n_channels // 4] += 0.3 * np.sin(63 * np.arange(sfreq) / sfreq)
    start = time.perf_counter()
    TimeFrequencyClassifier(sfreq, experiment="auto").fit(x, np.arange(200) % 2)
    return time.perf_counter() - start


def main() -> None:
    seconds_to_fit(4, 128)  # warms up
    for pair in (((64, 250), (256, 250)), ((16, 500), (16, 5000))):
        few, many = (min(seconds_to_fit(*size) for _ in range(2)) for size in pair)
        print(f"(channels, Hz) {pair}: {few:.1f} and {many:.1f} s, {many / few:.1f} times")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        times = np.array(
            [[pool.submit(measure, t, n).result() for n in (2000, 20000)] for t in MODELS]
        )
    print(f"Ten times the trials take {(times[:, 1] / times[:, 0]).round(1)} times as long.")
    print(f"A number takes {(times[1] / times[0]).round(2)} times as long as classes.")


if __name__ == "__main__":
    main()
