"""How often the intervals hold the truth, and the verdict is positive, over simulated studies.

Each study draws features, splits them as lspnet does and fits a ridge classifier. The truth is
chance where there is no effect, and else the mean score over all studies of that design.
"""

import argparse
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lspnet.data.trials import InputSpec, Trials
from lspnet.evaluation.config import EvaluationConfig
from lspnet.evaluation.metrics import SCORES, summarise
from lspnet.evaluation.splits import make_splits
from lspnet.evaluation.units import with_units

N_FEATURES = 20


@dataclass(frozen=True)
class Design:
    """Trials come in runs, which share an offset and with ``pure`` a class."""

    evaluation: EvaluationConfig
    n_runs: int
    run_length: int
    run_is: str = "session"  # or subject, or block
    pure: bool = False
    positive_share: float = 0.5
    offset: float = 0.5
    effect: float = 1.0


_KFOLD, _NEW_PERSON = EvaluationConfig("kfold"), EvaluationConfig("cross_subject")
_PATIENTS = Design(_NEW_PERSON, 20, 12, "subject", True, offset=1, effect=2.5)
DESIGNS = {
    "100 trials, 5 folds": Design(_KFOLD, 1, 100),
    "100 trials, 2 folds": Design(replace(_KFOLD, folds=2), 1, 100),
    "100 trials, 10 holdouts": Design(EvaluationConfig(repeats=10), 1, 100),
    "200 trials, one holdout": Design(EvaluationConfig(), 1, 200),
    "30 against 170 trials": Design(_KFOLD, 1, 200, positive_share=0.15),
    "2 sessions": Design(EvaluationConfig("cross_session"), 2, 60),
    "8 subjects, across": Design(_NEW_PERSON, 8, 30, "subject"),
    "8 subjects, within": Design(replace(_KFOLD, per_subject=True), 8, 40, "subject"),
    "10 patients, 10 controls": _PATIENTS,
    "the same, 5 folds": replace(_PATIENTS, evaluation=_KFOLD),
    "6 patients, 24 controls": replace(_PATIENTS, n_runs=30, positive_share=0.2),
    "16 blocks": Design(_KFOLD, 16, 10, "block", True, effect=1.5),
}


def draw(design: Design, effect: float, rng: np.random.Generator) -> Trials:
    runs = np.repeat(np.arange(design.n_runs), design.run_length)
    if design.run_is == "block":
        y = runs % 2
    elif design.pure:
        y = (runs < design.positive_share * design.n_runs).astype(int)
    else:
        own = np.arange(design.run_length) < design.positive_share * design.run_length
        y = np.concatenate([rng.permutation(own) for _ in range(design.n_runs)]).astype(int)
    x = rng.standard_normal((len(y), N_FEATURES))
    x += design.offset * rng.standard_normal((design.n_runs, N_FEATURES))[runs]
    gains = rng.uniform(0.3, 1.7, design.n_runs) if design.run_is == "subject" else np.ones(len(y))
    x[:, 0] += effect * (y - 0.5) * gains[runs]
    none, ids = np.full(len(y), ""), runs.astype(str)
    return Trials(
        x,
        y,
        InputSpec(("x",), 1.0, 1),
        ["a", "b"],
        subjects=ids if design.run_is == "subject" else none,
        sessions=ids if design.run_is == "session" else none,
        files=none,
        onsets=np.arange(len(y)) * (2.0 if design.run_is == "block" else np.nan),
    )


def ridge(x: np.ndarray, y: np.ndarray, new: np.ndarray) -> np.ndarray:
    weights = 1 / np.bincount(y)[y] / 2
    centre = weights @ x
    weighted = (x - centre).T * weights
    direction = np.linalg.solve(weighted @ (x - centre) + np.eye(N_FEATURES), weighted @ (y - 0.5))
    positive = 1 / (1 + np.exp(-4 * (new - centre) @ direction))
    return np.c_[1 - positive, positive]


def study(design: Design, effect: float, seed: int) -> dict[str, Any]:
    rng, evaluation = np.random.default_rng(seed), design.evaluation
    trials = with_units(draw(design, effect, rng), evaluation)
    splits, x, y = make_splits(trials, evaluation, seed), trials.x, trials.y
    predictions = [ridge(x[s.train], y[s.train], x[s.test]) for s in splits]
    return summarise(trials, splits, predictions, evaluation)


def rates(design: Design, effect: float, n_studies: int) -> tuple[dict[str, float], float]:
    """The coverage of each score's interval, and the share of positive verdicts."""
    results = [study(design, effect, seed) for seed in range(n_studies)]
    coverage = {}
    for name in SCORES:
        is_chance = not effect and name != "accuracy"
        truth = 0.5 if is_chance else np.mean([metrics[name] for metrics in results])
        lows, highs = np.transpose([metrics["intervals"][name] for metrics in results])
        coverage[name] = float(np.mean((lows <= truth) & (truth <= highs)))
    return coverage, float(np.mean([metrics["better_than_chance"] for metrics in results]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=1000)
    n_studies = parser.parse_args().studies
    print("| design | no effect: coverage | positive | an effect: coverage | positive |")
    print("|---" * 5 + "|")
    for title, design in DESIGNS.items():
        cells = [title]
        for effect in (0, design.effect):
            coverage, positive = rates(design, effect, n_studies)
            cells += [
                " / ".join(f"{100 * coverage[name]:.0f}" for name in SCORES),
                f"{100 * positive:.1f}",
            ]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
