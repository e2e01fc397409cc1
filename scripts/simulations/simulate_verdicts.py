"""How often the verdict and the cluster test are positive, and the intervals hold the truth.

Every study has a design of its own, from designs.py. Most are tables of simulated features. Some
are written to disk and go through read_trials and evaluate, and some take real EEG.
"""

import argparse
import tempfile
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from designs import FAMILIES, NUMBER_FAMILIES, Design, draw_design, draw_study
from leaky_designs import LEAKY_FAMILIES, draw_leaky_study
from scipy import signal, spatial, special

import lspnet
from lspnet.data.trials import Trials
from lspnet.evaluation.cells import find_cells
from lspnet.evaluation.clusters import Images, cluster_test
from lspnet.evaluation.metrics import verdict_of
from lspnet.evaluation.splits import make_splits
from lspnet.evaluation.units import is_in_doubt, with_units
from lspnet.runs.threads import limited_threads

Row = dict[str, Any]
_RATE, _REPLICATES = 64, 20


def predict(model: str, x: np.ndarray, y: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Fit a small classifier that weights the classes equally, and return its probabilities."""
    members = np.eye(y.max() + 1)[y]
    shares = members / members.sum(0)
    if model == "neighbours":
        return special.softmax(np.log(_closeness(new, x) @ shares + 1e-300), 1)
    if model == "naive Bayes":
        means = shares.T @ x
        variances = shares.T @ x**2 - means**2 + 0.1
        return special.softmax(
            -((new[:, None] - means) ** 2 / variances + np.log(variances)).sum(2) / 2, 1
        )
    weights = shares.mean(1)
    centre = weights @ x
    weighted = (x - centre).T * weights
    slopes = np.linalg.solve(weighted @ (x - centre) + np.eye(x.shape[1]), weighted @ members)
    return special.softmax(4 * (new - centre) @ slopes, 1)


def regress(model: str, x: np.ndarray, y: np.ndarray, new: np.ndarray) -> np.ndarray:
    if model == "neighbours":
        return _closeness(new, x) @ y[:, None]
    centre, deviations = x.mean(0), y[:, None] - y.mean()
    covariance = (x - centre).T @ (x - centre) / len(x) + np.eye(x.shape[1])
    return y.mean() + (new - centre) @ np.linalg.solve(covariance, x.T @ deviations / len(x))


def _closeness(new: np.ndarray, x: np.ndarray) -> np.ndarray:
    distances = spatial.distance.cdist(new, x, "sqeuclidean")
    return special.softmax(-distances / (2 * np.sqrt(x.shape[1])), 1)


def analyse(design: Design, trials: Trials, seed: int = 0, with_clusters: bool = True) -> Row:
    trials, x, y = with_units(trials, design.evaluation), trials.x, trials.y
    splits = make_splits(trials, design.evaluation, seed)
    fit = regress if trials.target_name else predict
    predictions = [fit(design.model, x[s.train], y[s.train], x[s.test]) for s in splits]
    row = verdict_of(trials, splits, predictions, design.evaluation)
    if with_clusters:
        images, cells = x.reshape(len(x), 1, 2, -1), find_cells(trials, splits)
        clusters = (
            None
            if is_in_doubt(trials)
            else cluster_test(Images.of(images), np.arange(len(x)), cells, trials.subjects)
        )
        row["cluster"] = bool(clusters and clusters.p_values)
    return row


def simulated(design: Design) -> Row:
    return analyse(design, draw_study(design), design.seed)


@cache
def _real_features(folder: Path) -> list[np.ndarray]:
    """Return the log spectra of consecutive windows, for each of ten long operations."""
    arrays = np.load(folder / "suite/anaesthesia.npz")
    spectra = np.log(signal.welch(arrays["X"][:, 0].astype(float), nperseg=125)[1][:, 1:41] + 1e-9)
    spectra = (spectra - spectra.mean(0)) / spectra.std(0)
    return [spectra[arrays["subject"] == name] for name in np.unique(arrays["subject"])]


def real(design: Design, folder: Path) -> Row:
    """Give the design's labels to real EEG, whose subjects differ and drift as they do."""
    trials, people = draw_study(design), _real_features(folder)
    free = [len(own) for own in people]
    x = np.empty((len(trials), people[0].shape[1]))
    for subject in np.random.default_rng(design.seed).permutation(np.unique(trials.subjects)):
        rows, person = np.flatnonzero(trials.subjects == subject), int(np.argmax(free))
        if len(rows) > free[person]:
            raise lspnet.UsageError("The recordings are too short for this design.")
        start = len(people[person]) - free[person]
        x[rows], free[person] = (
            people[person][start : start + len(rows)],
            free[person] // 2 - len(rows),
        )
    return analyse(design, replace(trials, x=x), design.seed)


def from_files(design: Design) -> Row:
    """Write each file as CSV or FIF, with its features as the log amplitudes of its channels."""
    import mne

    trials, rng = draw_study(replace(design, n_features=4)), np.random.default_rng(design.seed)
    names = ["C3", "C4", "P3", "P4"]
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for file in np.unique(trials.files):
            rows = np.flatnonzero(trials.files == file)
            sizes = np.exp(trials.x[rows].T / 4).repeat(_RATE, 1)
            samples = sizes * rng.standard_normal(sizes.shape)
            stem = Path(folder, "sub-{}_ses-{}_run-{}".format(*file.split("-")))
            if trials.confounds["file format"][rows[0]] == "0":
                raw = mne.io.RawArray(
                    samples, mne.create_info(names, _RATE, "eeg"), verbose="error"
                )
                raw.save(f"{stem}_raw.fif", verbose="error")
            else:
                table = pd.DataFrame(samples.T, columns=names)
                table.assign(time=table.index / _RATE).to_csv(f"{stem}.csv", index=False)
            events = pd.DataFrame({"onset": np.arange(len(rows)), "label": trials.y[rows] + 1})
            events.to_csv(f"{stem}_events.csv", index=False)
        model = "logistic" if trials.target_name else "naive_bayes"
        options: Any = {"estimator": "hann", "model": model, "features": {"time_bins": 1}}
        read = lspnet.read_trials(folder, tmax=1, target=trials.target_name and "label")
        evaluation = asdict(design.evaluation)
        return lspnet.evaluate(read, **options, evaluation=evaluation, progress=False).metrics


def in_one_order(seed: int) -> Row:
    """Evaluate with context=both on noise, whose classes come in one order in every recording."""
    rng = np.random.default_rng(seed)
    n_classes, n_files, n_rounds = (
        rng.choice([2, 2, 3]),
        rng.choice([4, 8, 16]),
        rng.choice([1, 1, 3]),
    )
    lengths = rng.integers(6, 25, (n_files, n_rounds * n_classes))
    y = np.tile(np.arange(n_classes), n_files * n_rounds).repeat(lengths.ravel())
    files, start = np.arange(n_files).repeat(lengths.sum(1)), np.arange(len(y), dtype=float)
    x = rng.standard_normal((len(y), 2, _RATE))
    if seed % 2:  # the amplitude wanders
        x *= np.exp(signal.lfilter([0.1], [1, -0.95], rng.standard_normal((2, len(y))))).T[
            ..., None
        ]
    trials = lspnet.Trials.from_arrays(x, y, _RATE, files // 2, sessions=files, start=start)
    options: Any = {"estimator": "hann", "model": "naive_bayes", "features": {"time_bins": 1}}
    evaluation = {"name": "cross_subject" if seed % 4 > 1 else "kfold", "folds": 2 + (n_files > 4)}
    found = lspnet.evaluate(
        trials, **options, evaluation=evaluation, context="both", progress=False
    )
    return found.metrics


def coverage(design: Design) -> Row:
    """The truth of each replicate is the mean score of the others."""
    rows = [analyse(design, draw_study(design, n), n, False) for n in range(_REPLICATES)]
    found = {}
    for name in rows[0]["intervals"]:
        scores = np.array([row[name] for row in rows])
        lows, highs = np.transpose([row["intervals"][name] for row in rows])
        truths = (scores.sum() - scores) / (len(rows) - 1)
        found[name] = np.mean((lows <= truths + 1e-9) & (truths - 1e-9 <= highs))
    return found


def leaky(design: Design) -> Row:
    with warnings.catch_warnings(action="ignore"):
        trials, evaluation = draw_leaky_study(design.family, design.seed, bool(design.effect))
    return analyse(replace(design, evaluation=evaluation), trials, design.seed, False)


def leaks(seeds: range, n_jobs: int) -> None:
    print("| family | null studies | verdict | found, with an effect |\n" + "|---" * 4 + "|")
    for family in LEAKY_FAMILIES:
        null, effect = (
            run(leaky, [replace(draw_design(s, has), family=family) for s in own], n_jobs)
            for has, own in ((False, seeds), (True, seeds[::4]))
        )
        shares = " | ".join(f"{100 * own.better_than_chance.mean():.1f}" for own in (null, effect))
        print(f"| {family} | {len(null)} | {shares} |", flush=True)


def _in_one_order(design: Design) -> Row:
    return in_one_order(design.seed)


def _attempt(study: Callable[[Design], Row], design: Design) -> Row | None:
    """Return None if lspnet refuses the design, as when its folds have too few trials."""
    try:
        with limited_threads(1):
            return {"family": design.family, "seed": design.seed, **study(design)}
    except lspnet.UsageError:
        return None


def run(study: Callable[[Design], Row], designs: Iterable[Design], n_jobs: int = 1) -> pd.DataFrame:
    attempt = partial(_attempt, study)
    if n_jobs == 1:
        return pd.DataFrame(filter(None, map(attempt, designs)))
    with ProcessPoolExecutor(n_jobs) as pool:
        return pd.DataFrame(filter(None, pool.map(attempt, designs, chunksize=4)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=2400, help="simulated, with no effect")
    parser.add_argument("--first-seed", type=int, default=1_000_000)
    parser.add_argument("--data", type=Path, help="laid out as in docs/results.md")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--numbers", action="store_true", help="as targets, in place of classes")
    parser.add_argument("--leaks", action="store_true", help="the families of leaky_designs.py")
    given = parser.parse_args()
    if given.leaks:
        seeds = range(given.first_seed, given.first_seed + given.studies // len(LEAKY_FAMILIES))
        return leaks(seeds, given.jobs)
    families = NUMBER_FAMILIES if given.numbers else FAMILIES

    def studies(
        study: Callable[[Design], Row], share: float, has_effect: bool = False
    ) -> pd.DataFrame:
        seeds = range(given.first_seed, given.first_seed + round(share * given.studies))
        designs = [draw_design(seed, has_effect, families[seed % len(families)]) for seed in seeds]
        return run(study, designs, given.jobs)

    null, effect = studies(simulated, 1), studies(simulated, 0.25, True)
    held = pd.concat([studies(coverage, 1 / 50, has_effect) for has_effect in (False, True)])
    print("| family | null studies | verdict | cluster test | found, with an effect | coverage |")
    print("|---" * 6 + "|")
    for family in (*families, "all"):
        a, b, c = (t if family == "all" else t[t.family == family] for t in (null, effect, held))
        shares = (a.better_than_chance, a.cluster, b.better_than_chance)
        cells = [family, str(len(a)), *(f"{100 * own.mean():.1f}" for own in shares)]
        covered = (f"{100 * share:.0f}" for share in c.drop(columns=["family", "seed"]).mean())
        print(f"| {' | '.join(cells)} | {' / '.join(covered)} |")
    others = {"from files on disk": studies(from_files, 1 / 24)}
    if not given.numbers:
        others["one order, with context"] = studies(_in_one_order, 1 / 6)
    if given.data:
        others["on real EEG"] = studies(partial(real, folder=given.data), 1 / 6)
    for title, table in others.items():
        cluster = f"{100 * table.cluster.mean():.1f}" if "cluster" in table else ""
        positive = 100 * table.better_than_chance.mean()
        print(f"| {title} | {len(table)} | {positive:.1f} | {cluster} | | |")


if __name__ == "__main__":
    main()
