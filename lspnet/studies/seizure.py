"""Tables 5 and 6 of the seizure paper: naive Bayes on descriptors, and their ranking."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from lspnet.data.trials import Trials
from lspnet.evaluation.metrics import summarise
from lspnet.evaluation.splits import EvaluationConfig, make_splits
from lspnet.runs.config import RunConfig
from lspnet.runs.experiment import Experiment
from lspnet.stages.features.descriptors import Descriptors

from .config import StudyConfig, accuracy_with_error

# A lag window of 127 samples and the bins of a 512-point FFT, at Bonn's rate.
PAPER_GRID = {"window": 0.73, "fmin": 0, "fmax": "nyquist", "fstep": 0.17, "hop": 0.05}
_PUBLISHED = {
    "none": (0.9643, 0.9018),
    "swvd": (1.0, 0.99286),
    "cwd": (1.0, 0.9967),
    "hann": (1.0, 0.9913),
}
_SHARED_TOP = "TiTF1 TiTF8 TiTF2 FrTF2 TiTF6 FrTF5 FrTF4"
_PUBLISHED_RANKING = {
    "swvd": f"{_SHARED_TOP} TiTF9 TiTF5 TiTF7 FrTF1 FrTF3 FrTF7 TiTF4 FrTF6 TiTF3",
    "cwd": f"{_SHARED_TOP} TiTF7 TiTF5 TiTF9 FrTF1 FrTF3 FrTF7 TiTF3 FrTF6 TiTF4",
    "hann": f"{_SHARED_TOP} TiTF9 TiTF5 TiTF7 FrTF1 FrTF3 FrTF7 TiTF3 FrTF6 TiTF4",
}


def seizure(config: StudyConfig, trials: Trials) -> dict[str, Any]:
    evaluation = EvaluationConfig(repeats=config.repeats or 50, test_size=0.7)
    splits = make_splits(trials, evaluation, config.seed)
    accuracy: dict[str, Any] = {}
    ranking, histograms = {}, {}
    for name, published in _PUBLISHED.items():
        run = RunConfig(
            seed=config.seed,
            estimator={"name": name, **(PAPER_GRID if name != "none" else {})},
            features={"name": "descriptors", "compress": False},
            model={"name": "naive_bayes"},
        )
        every = Experiment(run, trials)
        four = Experiment(replace(run, features={**run.features, "select": 4}), trials)
        four.shared = every.shared  # the descriptors are the same
        tested = [every.test(split, trials.y, number) for number, split in enumerate(splits, 1)]
        predictions = {"all": [p for p, _ in tested], "best_four": four.predictions(splits)}
        accuracy[name] = {
            key: {
                **accuracy_with_error(summarise(trials, splits, p, evaluation)),
                "published": figure,
            }
            for (key, p), figure in zip(predictions.items(), published, strict=True)
        }

        stages = [cast(Descriptors, pipeline.stages["features"]) for _, pipeline in tested]
        ranks = np.mean([stage.ranking.argsort().numpy() + 1 for stage in stages], 0)
        gains = np.mean([stage.gains.numpy() for stage in stages], 0)
        ranking[name] = [
            {"feature": stages[0].names[i], "mean_rank": ranks[i], "mean_gain": gains[i]}
            for i in ranks.argsort(kind="stable")
        ]
        if name == "swvd":
            values = every.shared.prepared.collect().double().numpy()
            histograms = {stages[0].names[i]: values[:, i] for i in (0, 2)}
    return {
        "accuracy": accuracy,
        "ranking": ranking,
        "published_ranking": {name: order.split() for name, order in _PUBLISHED_RANKING.items()},
        "classes": trials.class_names,
        "repeats": evaluation.repeats,
        "plots": {"histograms": histograms, "labels": trials.y},
    }
