"""lspnet.decode against MNE, its scaling, and how often it marks what is not there."""

import argparse
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from mne.decoding import GeneralizingEstimator, SlidingEstimator, cross_val_multiscore
from scipy.signal import lfilter
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import lspnet
from lspnet.runs.threads import limited_threads

KINDS = ("time", "generalisation", "time_frequency")
RATE, ONSET, WINDOW = 32, 0.5, 0.25


def timed(work: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return work(*arguments, **options), time.perf_counter() - start


def race(folder: Path) -> None:
    """Both get the same splits."""
    print("| kind | times | ROC-AUC, lspnet / MNE | seconds | ratio |\n" + "|---" * 5 + "|")
    peer = make_pipeline(StandardScaler(), LogisticRegression())
    trials = lspnet.read_trials(folder / "uci_pictures/trials.npz", tmax=0.5)
    x = (trials := trials[trials.y < 2]).get_data()
    for kind, wrapper in ((KINDS[0], SlidingEstimator), (KINDS[1], GeneralizingEstimator)):
        ours, seconds = min(
            (timed(lspnet.decode, trials, kind, progress=False) for _ in range(3)),
            key=lambda pair: pair[1],
        )
        estimator = wrapper(peer, scoring="roc_auc", verbose="error")
        theirs, spent = timed(
            cross_val_multiscore, estimator, x, trials.y, cv=ours.splits, verbose="error"
        )
        cells = f"{ours.scores.mean():.3f} / {theirs.mean():.3f} | {seconds:.2f} / {spent:.1f}"
        print(f"| {kind} | {x.shape[2]} | {cells} | {spent / seconds:.0f} |", flush=True)


def scaling() -> None:
    """Of 64 channels, 40 frequencies and 250 times, with 60 trials of each person."""
    import resource

    for n_people in (3, 30):
        x = np.random.default_rng(0).standard_normal((60 * n_people, 64, 250), np.float32)
        rows = np.arange(len(x))
        trials = lspnet.Trials.from_arrays(x, rows % 2, 250, rows // 60)
        before, grid = psutil.Process().memory_info().rss, {"name": "hann", "hop": 1 / 250}
        found, seconds = timed(lspnet.decode, trials, KINDS[2], estimator=grid, progress=False)
        added = (1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 2**30
        print(f"{found.scores.shape}: {seconds:.1f} s, and at most {added:.2f} GB more")


def study(seed: int, n_people: int, has_effect: bool) -> lspnet.Trials:
    """Draw slow noise with drift, loud trials, unequal classes, and shares that go by session."""
    rng = np.random.default_rng(seed)
    n, n_channels, n_classes = (rng.choice(own) for own in ([40, 80], [1, 4, 16], [2, 2, 3, 0]))
    rows, k = np.arange(n * n_people), n_classes or 2
    sessions = rows // (n // 2)
    shares = rng.dirichlet(np.full(k, 12.0), 2 * n_people)[sessions]
    y = (rng.random((len(rows), 1)) > shares.cumsum(1)).sum(1).clip(max=k - 1)
    y = np.where(rows % n < 5 * k, rng.permutation(5 * k)[rows % n % (5 * k)] % k, y)
    y = y + (0 if n_classes else rng.standard_normal(len(y)))
    x = lfilter([1], [1, -rng.choice([0, 0.8])], rng.standard_normal((len(y), n_channels, RATE)))
    x = rng.standard_normal((n_channels,) * 2) @ x * rng.lognormal(0, 0.3, (len(y), 1, 1))
    offsets = rng.standard_normal((2, 2 * n_people, n_channels, 1))[:, sessions]
    x += rng.choice([0, 1]) * (offsets[0] + offsets[1] * (rows % (n // 2) / n)[:, None, None])
    x[:, 0, round(ONSET * RATE) :] += 3 * has_effect * y[:, None]
    target: Any = {} if n_classes else {"target": "y"}
    return lspnet.Trials.from_arrays(x, y, RATE, rows // n, sessions=sessions, **target)


def is_wrong(kind: str, seed: int, n_people: int, has_effect: bool) -> tuple[bool, bool]:
    """Whether a point without an effect is marked, and whether any is."""
    options: Any = (
        {"estimator": {"window": WINDOW, "hop": 0.125, "fstep": 4}} if kind == KINDS[2] else {}
    )
    options["evaluation"] = "cross_subject" if n_people > 1 and seed % 4 == 0 else None
    found = lspnet.decode(
        study(seed, n_people, has_effect),
        kind,
        seed=seed,
        permutations=199,
        progress=False,
        **options,
    )
    onset = ONSET - (WINDOW / 2 if kind == KINDS[2] else 0) if has_effect else np.inf
    return found.significant[..., found.times < onset].any(), found.significant.any()


def errors(n_studies: int, first_seed: int) -> None:
    print("| kind | people | null: marked | before the onset | found |\n" + "|---" * 5 + "|")
    for kind in KINDS:
        for n_people in (1, 8):
            seeds = range(first_seed, first_seed + n_studies // (1 + (n_people > 1)))
            null, effect = (
                100 * np.mean([is_wrong(kind, seed, n_people, has) for seed in seeds], 0)
                for has in (False, True)
            )
            cells = " | ".join(f"{share:.1f}" for share in (null[0], *effect))
            print(f"| {kind} | {n_people} | {cells} |", flush=True)


def cohort_is_marked(seed: int, sizes: tuple[int, int], effect: float = 0.0) -> bool:
    """Decode patients against controls, who each have an offset of their own on every channel."""
    rng, labels = np.random.default_rng(seed), np.repeat([1, 0], sizes)
    people = np.arange(len(labels)).repeat(5)
    x = rng.standard_normal((len(people), 4, 16)) + rng.standard_normal((len(labels), 4, 1))[people]
    x[:, 0, 6:10] += effect * labels[people, None]
    trials = lspnet.Trials.from_arrays(x, labels[people], RATE, people)
    return bool(
        lspnet.decode(trials, seed=seed, permutations=199, progress=False).significant.any()
    )


def cohorts(n_studies: int, first_seed: int) -> None:
    print("| patients, controls | null: marked | found |\n" + "|---" * 3 + "|")
    for sizes in ((3, 5), (4, 16), (6, 6), (10, 10), (5, 40), (10, 60)):
        seeds = range(first_seed, first_seed + n_studies)
        null = np.mean([cohort_is_marked(seed, sizes) for seed in seeds])
        found = np.mean([cohort_is_marked(seed, sizes, 3) for seed in seeds[: n_studies // 8]])
        print(f"| {sizes[0]}, {sizes[1]} | {100 * null:.1f} | {100 * found:.0f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="race MNE; laid out as in docs/results.md")
    parser.add_argument("--scaling", action="store_true")
    parser.add_argument("--studies", type=int, default=0, help="of one person; half for a group")
    parser.add_argument("--cohorts", type=int, default=0, help="null studies of each size")
    parser.add_argument("--first-seed", type=int, default=1_000_000)
    given = parser.parse_args()
    with limited_threads(None), warnings.catch_warnings(action="ignore"):
        if given.scaling:
            scaling()
        if given.data:
            race(given.data)
        if given.cohorts:
            cohorts(given.cohorts, given.first_seed)
        if given.studies:
            errors(given.studies, given.first_seed)


if __name__ == "__main__":
    main()
