"""Leaves each person of imagery_2b out in turn, and then tunes on 40 of their trials."""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.metrics import roc_auc_score
from tasks import task_config
from torch import Tensor, nn

from lspnet.data.loading import load_trials
from lspnet.data.trials import Trials
from lspnet.models.base import FitContext
from lspnet.pipeline import Pipeline
from lspnet.pipeline.composing import compose, stages_of
from lspnet.runs.threads import limited_threads

N_GIVEN = 40


class Small(nn.Module):
    """One convolution of 0.2 s over all channels, then the log power in four stretches."""

    def __init__(self, n_channels: int, sfreq: float) -> None:
        super().__init__()
        self.filters, self.head = nn.Conv1d(n_channels, 16, round(0.2 * sfreq)), nn.Linear(64, 2)

    def forward(self, x: Tensor) -> Tensor:
        power = nn.functional.adaptive_avg_pool1d(self.filters(x).square(), 4)
        return self.head((power + 1e-6).log().flatten(1))


def fitted(network: str, trials: Trials, rows: np.ndarray, seed: int, **model: Any) -> Pipeline:
    if network == "small":
        module = Small(len(trials.spec.ch_names), trials.spec.sfreq)
        model |= {"module": module, "validation": 0, "epochs": 30 if len(rows) == N_GIVEN else 15}
    stages = stages_of(compose(None if network == "small" else "deep", model=model or None))
    pipeline = Pipeline(stages, trials.spec, trials.class_names)
    return pipeline.fit(trials.x[rows], trials.y[rows], FitContext(seed))


def scores(network: str, trials: Trials, person: str, seed: int) -> np.ndarray:
    """ROC-AUC untuned, from new weights and tuned. Each session in turn gives its first trials."""
    own, found = np.flatnonzero(trials.subjects == person), []
    untuned = fitted(network, trials, np.flatnonzero(trials.subjects != person), seed)
    with tempfile.TemporaryDirectory() as folder:
        untuned.save(Path(folder, "model.pt"))
        for session in np.unique(trials.sessions[own]):
            given = own[trials.sessions[own] == session][:N_GIVEN]
            test = np.setdiff1d(own, given)
            models = [fitted(network, trials, given, seed, init=init) for init in (None, folder)]
            outputs = [model.transform(trials.x[test])[:, 1] for model in (untuned, *models)]
            found.append([roc_auc_score(trials.y[test], own) for own in outputs])
    return np.mean(found, 0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="laid out as in docs/results.md")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    trials = load_trials(task_config("imagery_2b", given.folder).data_config)
    print("| network | person | not tuned | from new weights | tuned |\n" + "|---" * 5 + "|")
    with limited_threads(None):
        for network in ("deep", "small"):
            rows = {p: scores(network, trials, p, given.seed) for p in np.unique(trials.subjects)}
            for person, row in (rows | {"mean": np.mean(list(rows.values()), 0)}).items():
                print(f"| {network} | {person} | {' | '.join(f'{v:.3f}' for v in row)} |")


if __name__ == "__main__":
    main()
