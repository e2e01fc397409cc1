"""Spoils one electrode in real test trials, and scores auto with and without repair."""

import argparse
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from tasks import TASKS, metric_for, task_config

from lspnet.data.loading import load_trials
from lspnet.evaluation.splits import make_splits
from lspnet.models.base import FitContext
from lspnet.pipeline.fitting import TrainingRows, learn_guard
from lspnet.runs.experiment import Experiment
from lspnet.runs.threads import limited_threads

KINDS = ("hiss", "slow", "hum", "pops", "dead")
WITH_EIGHT_CHANNELS = ["eegmmidb", "ssvep", "arithmetic", "schizophrenia", "uci_pictures"]
WITH_EIGHT_CHANNELS += ["cvep", "speller", "dementia"]


def spoilt(x: np.ndarray, owners: np.ndarray, kind: str, sfreq: float, seed: int) -> np.ndarray:
    """Each recording has its own bad electrode. The noise is 5 or 10 times the signal."""
    rng, x, (n, n_channels, n_times) = np.random.default_rng(seed), x.copy(), x.shape
    ids = np.unique(owners, return_inverse=True)[1]
    place, times = (
        (np.arange(n), rng.integers(n_channels, size=(n,))[ids]),
        np.arange(n_times) / sfreq,
    )
    white, since = (
        rng.standard_normal((n, n_times)),
        times - rng.uniform(0, 0.9 * times[-1], (n, 1)),
    )
    noise = {
        "slow": white.cumsum(1),
        "hum": np.sin(2 * np.pi * (min(50, 0.47 * sfreq) * times + rng.random((n, 1)))),
        "pops": np.exp(-abs(since) / 0.1) * (since >= 0),
    }.get(kind, white)
    noise = noise * np.median(x.std(2)) / noise.std(1, keepdims=True)
    x[place] = 0.01 * noise if kind == "dead" else x[place] + (10 if kind == "slow" else 5) * noise
    return x


def measure(task: str, folder: Path, repair: bool, kinds: list[str]) -> list[float]:
    """Return the clean score, the cost of each fault, the shares flagged, and the seconds."""
    config = task_config(task, folder, "experiment=auto", f"preprocess.repair={repair}")
    trials = load_trials(config.data_config)
    splits = make_splits(trials, config.evaluation_config, config.seed)
    experiment, seconds, rows = Experiment(config, trials), 0.0, []
    metric = metric_for(len(trials.class_names))
    for number, split in enumerate(splits, 1):
        start = time.perf_counter()
        outputs, pipeline = experiment.test(split, trials.y, number)
        seconds += time.perf_counter() - start
        x, owners = trials.x[split.test], np.char.add(trials.subjects, trials.sessions)[split.test]
        versions = (spoilt(x, owners, kind, trials.spec.sfreq, number) for kind in kinds)
        answers = [outputs, *map(pipeline.transform, versions)]
        scores = [trials.target.scoring.scores(trials.y[split.test], p)[metric] for p in answers]
        seen = TrainingRows(experiment.shared, split.train)
        learn_guard(pipeline, seen, trials.y[split.train], FitContext())
        judged = pipeline.guard.judge(experiment.shared.covariances.subset(split.test).collect())
        flagged = [judged.is_bad.any(1).numpy().mean(), (judged.reasons > 0).numpy().mean()]
        rows.append([scores[0], *(scores[0] - np.array(scores[1:])), *flagged])
    return [*np.nanmean(rows, 0), seconds]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="laid out as in docs/results.md")
    parser.add_argument("--only", nargs="+", choices=list(TASKS), default=WITH_EIGHT_CHANNELS)
    parser.add_argument("--kinds", nargs="*", choices=KINDS, default=KINDS)
    parser.add_argument("--repair", nargs="+", choices=["true", "false"], default=["false", "true"])
    given = parser.parse_args()
    titles = ["task", "repair", "clean", *given.kinds, "flagged", "undecided", "seconds"]
    print(f"| {' | '.join(titles)} |\n" + "|---" * len(titles) + "|")
    with limited_threads(None), warnings.catch_warnings(action="ignore"):
        for repair in given.repair:
            rows: list[Any] = []
            for task in [*given.only, "mean"]:
                is_task = task != "mean"
                rows.append(
                    measure(task, given.folder, repair == "true", given.kinds)
                    if is_task
                    else np.mean(rows, 0)
                )
                print(
                    f"| {task} | {repair} | {' | '.join(f'{v:.3f}' for v in rows[-1])} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
