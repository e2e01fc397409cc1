"""How often the clinical intervals hold the truth, and how often EEG is wrongly said to add."""

import argparse
from dataclasses import replace
from typing import Any

import numpy as np
from simulate_verdicts import predict

import lspnet
from lspnet.evaluation.added_value import added_value
from lspnet.evaluation.config import EvaluationConfig
from lspnet.evaluation.judging import judge
from lspnet.evaluation.predictions import Predictions
from lspnet.evaluation.splits import make_splits
from lspnet.evaluation.units import with_units
from lspnet.models.base import FitContext, inner_splits


def covered(seed: int) -> dict[str, bool]:
    """A fixed model meets a cohort. The truth is its score on 100,000 such people."""
    rng = np.random.default_rng(seed)
    n, share, shift = rng.choice([50, 100, 250]), rng.uniform(0.25, 0.6), rng.uniform(0.5, 2)

    def draw(n: int) -> tuple[np.ndarray, np.ndarray]:
        y = (np.arange(n) < share * n).astype(int)
        logits = shift * (y[:, None] - 0.5) + rng.normal(size=(n, 1)) + rng.normal(size=(n, 3))
        return y, 1 / (1 + np.exp(-logits))

    (y, risks), (y_all, risks_all) = draw(n), draw(100_000)
    x, people = rng.normal(size=(3 * n, 1, 4)), np.arange(3 * n) // 3
    trials = lspnet.Trials.from_arrays(x, y[people], 4, people)
    outputs = Predictions.of_all(np.c_[1 - risks.ravel(), risks.ravel()])
    found = judge(trials, outputs, EvaluationConfig("kfold", prevalence=0.2)).metrics["diagnosis"]
    is_called = risks_all.mean(1) > 0.5
    hits, passes = is_called[y_all == 1].mean(), 1 - is_called[y_all == 0].mean()
    predictive = (hits / (hits + 4 * (1 - passes)), 4 * passes / (4 * passes + 1 - hits))
    truths = zip(found["intervals"].items(), (hits, passes, *predictive), strict=True)
    return {name: low <= truth <= high for (name, (low, high)), truth in truths}


def added(design: int, replicate: int, effect: float) -> dict[str, Any]:
    """The EEG shows age and sex, perhaps not linearly, and by ``effect`` the class itself."""
    kept, rng = np.random.default_rng(design), np.random.default_rng([design, replicate])
    n, shift, is_curved = kept.choice([60, 120, 240]), kept.uniform(0.5, 1.5), kept.random() < 0.5
    y = rng.permutation(np.arange(n) % 2)
    age, sex = rng.normal(size=n) + shift * y, rng.random(n) < 0.35 + 0.3 * y
    x = rng.normal(size=(n, 6))
    x[:, :3] += np.c_[2 * (np.tanh(2 * age - 1) if is_curved else age), 2 * sex, effect * y]
    columns = {"age": age, "sex": np.where(sex, "f", "m")}
    trials = lspnet.Trials.from_arrays(x[:, None], y, 4, np.arange(n), columns=columns)
    grouped = with_units(replace(trials, x=x), config := EvaluationConfig("kfold"))
    splits, held_out = make_splits(grouped, config, replicate), []
    for split in splits:
        pairs = [
            split.train[a] for pair in inner_splits(y[split.train], FitContext(), 4) for a in pair
        ]
        parts = [
            predict("ridge", x[a], y[a], x[b]) for a, b in zip(pairs[::2], pairs[1::2], strict=True)
        ]
        held_out.append((np.concatenate(pairs[1::2]), np.concatenate(parts)))
    outputs = [predict("ridge", x[own.train], y[own.train], x[own.test]) for own in splits]
    return added_value(grouped, Predictions(splits, outputs, held_out=held_out), ["age", "sex"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=300)
    parser.add_argument("--first-seed", type=int, default=1_000_000)
    given = parser.parse_args()
    seeds = range(given.first_seed, given.first_seed + given.studies)
    rows = [covered(seed) for seed in seeds]
    for name in rows[0]:
        print(f"{name}: {np.mean([row[name] for row in rows]):.1%} of the intervals hold the truth")
    for effect in (0, 1):
        studies = [[added(seed, n, effect) for n in range(20)] for seed in seeds[::20]]
        adds = np.mean([[own["eeg_adds"] for own in alike] for alike in studies])
        gains = np.array([[[own["gain"], *own["interval"]] for own in alike] for alike in studies])
        truths = (gains[..., 0].sum(1, keepdims=True) - gains[..., 0]) / 19  # the others' mean
        held = np.mean((gains[..., 1] <= truths) & (truths <= gains[..., 2]))
        print(
            f"effect {effect}: said to add in {adds:.1%}; {held:.1%} of the gain's intervals hold"
        )


if __name__ == "__main__":
    main()
