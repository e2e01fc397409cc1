"""Scores the presets and the standard baselines on the same splits, as a Markdown table."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np
from pyriemann.estimation import Covariances
from pyriemann.spatialfilters import CSP
from pyriemann.tangentspace import TangentSpace
from scipy.signal import welch
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from lspnet.cli.config import compose, normalise
from lspnet.data.loading import load_trials
from lspnet.data.trials import Trials
from lspnet.evaluation.metrics import summarise
from lspnet.evaluation.splits import make_splits
from lspnet.runs.experiment import Experiment, check_config
from lspnet.runs.threads import limited_threads

Baseline = Callable[[Trials], tuple[np.ndarray, Any]]  # each trial's input, and the classifier


def welch_forest(trials: Trials) -> tuple[np.ndarray, Any]:
    freqs, power = welch(trials.x[:][:, 0], trials.spec.sfreq)
    return np.log(power[:, freqs <= 40]), RandomForestClassifier(300, random_state=0)


def tangent_space(trials: Trials) -> tuple[np.ndarray, Any]:
    x = trials.x[:].astype(float)
    x = mne.filter.filter_data(x, trials.spec.sfreq, 8, 32, method="iir", verbose="error")
    covariances = Covariances("oas").transform(x)
    return covariances, make_pipeline(TangentSpace(), LogisticRegression(max_iter=1000))


def csp_lda(trials: Trials) -> tuple[np.ndarray, Any]:
    return tangent_space(trials)[0], make_pipeline(CSP(6), LinearDiscriminantAnalysis())


def waveform_lda(trials: Trials) -> tuple[np.ndarray, Any]:
    """On means over 1/16 s. Finer waveforms score up to 0.07 less on uci_pictures."""
    x, width = trials.x[:].astype(float), round(trials.spec.sfreq / 16)
    x = np.add.reduceat(x, np.arange(0, x.shape[-1], width), -1) / width
    priors = np.full(len(trials.class_names), 1 / len(trials.class_names))
    return x.reshape(len(x), -1), LinearDiscriminantAnalysis("lsqr", "auto", priors)


_IMAGERY = "data=eegmmidb experiment=imagery_best"
TASKS: list[tuple[str, str, str, Sequence[Baseline]]] = [
    *[
        (
            "bonn",
            f"data=bonn data.classes={classes} experiment=seizure_best",
            "accuracy",
            [welch_forest],
        )
        for classes in ("A-B-C-D-E", "AB-CD-E", "ABCD-E")
    ],
    ("eegmmidb", _IMAGERY, "roc_auc", [tangent_space, csp_lda]),
    ("eegmmidb", f"{_IMAGERY} data.tmin=0.5", "roc_auc", [tangent_space]),
    (
        "uci_pictures/trials.npz",
        "data.tmax=0.5 experiment=erp_best evaluation=cross_subject",
        "balanced_accuracy",
        [waveform_lda],
    ),
    (
        "muse_n170",
        "data.events={house:1,face:2} data.tmin=0 data.tmax=0.5 experiment=erp_best",
        "balanced_accuracy",
        [waveform_lda],
    ),
]


def compare(path: Path, options: str, metric: str, baselines: Sequence[Baseline]) -> list[str]:
    config = check_config(compose("train", normalise([f"data.path={path}", *options.split()])))
    trials, evaluation = load_trials(config.data_config), config.evaluation_config
    splits = make_splits(trials, evaluation, config.seed)

    def score(predictions: list[np.ndarray]) -> str:
        metrics = summarise(trials, splits, predictions, evaluation)
        return "{:.3f} ({:.3f}–{:.3f})".format(metrics[metric], *metrics["intervals"][metric])

    peers = []
    for baseline in baselines:
        x, model = baseline(trials)
        fits = (model.fit(x[s.train], trials.y[s.train]).predict_proba(x[s.test]) for s in splits)
        peers.append(f"{baseline.__name__} {score(list(fits))}")
    return [metric, score(Experiment(config, trials).predictions(splits)), "; ".join(peers)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds bonn, eegmmidb, uci_pictures, muse_n170")
    folder = parser.parse_args().folder
    print("| data | options | score | lspnet | baselines |\n|---|---|---|---|---|")
    for name, options, metric, baselines in TASKS:
        cells = ["not found", "", ""]
        if (folder / name).exists():
            with limited_threads(None):
                cells = compare(folder / name, options, metric, baselines)
        print(f"| {name} | `{options}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
