"""The 2020 paper's classification experiment, with its own protocol and with usable ones."""

from typing import Any

import numpy as np
import torch

from lspnet.data.trials import Trials
from lspnet.evaluation.metrics import summarise
from lspnet.evaluation.splits import EvaluationConfig, Split, make_splits
from lspnet.models.base import FitContext
from lspnet.runs.config import RunConfig
from lspnet.runs.experiment import Experiment
from lspnet.stages.source import Source

from .config import StudyConfig, accuracy_with_error, evaluate

PAPERS_PROTOCOL = "lsp_hats_true_class"
# Tables 3 and 9, and Tables 4 to 8 turned so that rows are true classes.
_SIMULATED = {"hann": 0.650, "wosa": 0.507, "wv": 0.548, "cwt": 0.697, PAPERS_PROTOCOL: 0.860}
_MEMORY = {"hann": 0.525, "wosa": 0.398, "wv": 0.510, "cwt": 0.482, PAPERS_PROTOCOL: 0.708}
_CONFUSION = {
    "hann": [[108, 31, 61], [32, 143, 25], [59, 2, 139]],
    "wosa": [[136, 32, 32], [25, 161, 14], [21, 172, 7]],
    "wv": [[100, 39, 61], [58, 109, 33], [61, 19, 120]],
    "cwt": [[116, 35, 49], [30, 138, 32], [28, 8, 164]],
    PAPERS_PROTOCOL: [[168, 27, 5], [33, 162, 5], [13, 1, 186]],
}


def _with_true_class_tapers(experiment: Experiment, split: Split, seed: int) -> np.ndarray:
    """Each trial gets the tapers of its true class, fitted on its side of the split.

    This reads the test labels. It is here to be compared with, and in no pipeline.
    """
    pipeline, y = experiment.new_pipeline(), experiment.trials.y
    estimator, features = pipeline.step("estimator"), pipeline.step("features")
    sides = []
    for rows in (split.train, split.test):
        x, labels = experiment.shared.prepared.subset(rows).collect(), torch.from_numpy(y[rows])
        images = torch.empty(len(rows), *estimator.output.shape)
        for label in labels.unique():
            own = labels == label
            images[own] = estimator.fit(x[own], labels[own])(x[own])
        sides.append(images)
    features.fit(sides[0], torch.from_numpy(y[split.train]))
    train = Source(
        features(sides[0]), np.arange(len(split.train)), torch.device("cpu"), 512, np.inf
    )
    pipeline.model.fit_source(train, y[split.train], FitContext(seed=seed))
    return pipeline.model(features(sides[1])).detach().softmax(-1).numpy()


def classification(config: StudyConfig, trials: Trials) -> dict[str, Any]:
    simulated = config.data.get("name") == "simulated"
    evaluation = EvaluationConfig(
        repeats=config.repeats or 10, test_size=0.2 if simulated else 1 / 3
    )
    duration = trials.spec.n_times / trials.spec.sfreq
    pipelines: dict[str, dict[str, Any]] = {
        "hann": {
            "estimator": {"name": "hann", "window": min(duration, 0.0625 if simulated else 0.25)}
        },
        **{name: {"estimator": {"name": name}} for name in ("wosa", "wv", "cwt")},
        "lsp_hats_pooled": {},
        "lsp_hats_bank": {"estimator": {"mode": "bank"}},
        "lsp_likelihood": {"model": {"name": "lsp_likelihood"}},
    }
    results = {
        n: evaluate(trials, evaluation, config.seed, **stages) for n, stages in pipelines.items()
    }
    experiment = Experiment(RunConfig(seed=config.seed), trials)
    splits = make_splits(trials, evaluation, config.seed)
    leaky = [_with_true_class_tapers(experiment, s, config.seed + i) for i, s in enumerate(splits)]
    results[PAPERS_PROTOCOL] = summarise(trials, splits, leaky, evaluation)
    return {
        "methods": {
            name: {
                **accuracy_with_error(metrics),
                "uses_test_labels": name == PAPERS_PROTOCOL,
                "confusion_matrix": metrics["confusion_matrix"],
                "published": (_SIMULATED if simulated else _MEMORY).get(name),
                "published_confusion_matrix": _CONFUSION.get(name) if simulated else None,
            }
            for name, metrics in results.items()
        },
        "classes": trials.class_names,
        "chance": results["hann"]["chance"]["accuracy"],
        "repeats": evaluation.repeats,
        "same_data_as_published": simulated,
    }
