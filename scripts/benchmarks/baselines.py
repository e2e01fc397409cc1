"""Scores lspnet and the standard baselines on identical splits, with times, as a Markdown table."""

import argparse
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from peers import NUMBER_PEERS, PEERS, SPECIALISTS, Peer, ensemble_trca, flicker_peer, tdca
from tasks import NUMBER_TASKS, TASKS, metric_for, task_config

from lspnet.data.loading import load_trials
from lspnet.data.trials import Trials
from lspnet.evaluation.metrics import summarise
from lspnet.evaluation.splits import Split, make_splits
from lspnet.pipeline import Pipeline
from lspnet.runs.experiment import Experiment
from lspnet.runs.threads import limited_threads

# Beyond, shrinkage LDA spends minutes on a fold, which would flatter lspnet's share of the time.
_MAX_LDA_FEATURES = 1500


def peer_predictions(
    peer: Peer, x: np.ndarray, trials: Trials, splits: list[Split]
) -> list[np.ndarray]:
    with warnings.catch_warnings(action="ignore"):
        inputs, model = peer(x, trials.spec.sfreq)
        predict = model.predict if trials.target_name else model.predict_proba

        def tested(split: Split) -> np.ndarray:
            model.fit(inputs[split.train], trials.y[split.train])
            return np.c_[predict(inputs[split.test])]

        return [tested(split) for split in splits]


def peers_for(name: str, trials: Trials) -> dict[str, Peer]:
    if name in NUMBER_TASKS:
        return NUMBER_PEERS
    peers, spec = PEERS | SPECIALISTS.get(name, {}), trials.spec
    if name == "ssvep":
        peers["CCA + LDA"] = flicker_peer([13, 17, 21])
    if name in ("cvep", "speller"):
        peers["ensemble TRCA"] = ensemble_trca([6, 14, 22, 30, 38])
        peers["ensemble TRCA, one band"], peers["TDCA"] = ensemble_trca([6]), tdca
    if len(spec.ch_names) == 1:
        del peers["CSP + LDA"], peers["xDAWN + tangent space"]
    if 16 * len(spec.ch_names) * spec.n_times / spec.sfreq > _MAX_LDA_FEATURES:
        del peers["waveform + LDA"]
    return peers


def compare(name: str, folder: Path, options: list[str], with_peers: bool) -> list[float]:
    """Prints the task's row. Returns lspnet's score and seconds, then those of the peers."""
    config = task_config(name, folder, *options)
    trials, evaluation = load_trials(config.data_config), config.evaluation_config
    splits = make_splits(trials, evaluation, config.seed)
    metric = metric_for(len(trials.class_names))

    def measure(title: str, predict: Callable[[], list[np.ndarray]]) -> tuple[float, float]:
        start = time.perf_counter()
        predictions = predict()
        seconds = time.perf_counter() - start
        found = summarise(trials, splits, predictions, evaluation)
        score, claim = found[metric], "" if found["better_than_chance"] else ", with no claim"
        print(f"{name}, {title}: {score:.3f} in {seconds:.1f} s{claim}", file=sys.stderr)
        return score, seconds

    ours, seconds = measure("lspnet", lambda: Experiment(config, trials).predictions(splits))
    results = {"–": (np.nan, 0.0)}
    if with_peers:
        # The peers get the task's filter too.
        stages = {"preprocess": config.preprocess, "estimator": "none"}
        x = Pipeline(stages, trials.spec, [], until="estimator").transform(trials.x).astype(float)
        results = {
            title: measure(title, partial(peer_predictions, peer, x, trials, splits))
            for title, peer in peers_for(name, trials).items()
        }
    best = max(results, key=lambda title: results[title][0])
    figures = [ours, seconds, results[best][0], sum(spent for _, spent in results.values())]
    print_row(name, figures, best)
    return figures


def print_row(title: str, figures: list[float], peer: str = "") -> None:
    ours, seconds, best, peer_seconds = figures
    cells = [title, f"{ours:.3f}", f"{best:.3f} {peer}".strip(), f"{ours - best:+.3f}"]
    print(f"| {' | '.join(cells)} | {seconds:.0f} / {peer_seconds:.0f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="laid out as in docs/results.md")
    parser.add_argument("options", nargs="*", default=["experiment=auto"], help="of lspnet train")
    parser.add_argument("--only", nargs="+", choices=[*TASKS, *NUMBER_TASKS], default=list(TASKS))
    parser.add_argument("--no-peers", action="store_true")
    given = parser.parse_args()
    print("| task | lspnet | best peer | gain | seconds, lspnet / all peers |\n" + "|---" * 5 + "|")
    with limited_threads(None):
        rows = np.array(
            [compare(name, given.folder, given.options, not given.no_peers) for name in given.only]
        )
    print_row("mean; total", (rows.sum(0) / [len(rows), 1, len(rows), 1]).tolist())


if __name__ == "__main__":
    main()
