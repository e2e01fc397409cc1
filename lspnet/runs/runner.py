"""One whole run: evaluate fold by fold, fit on everything, and write the results."""

import platform
import re
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from lspnet import __version__
from lspnet.errors import UsageError
from lspnet.evaluation.cautions import find_cautions
from lspnet.evaluation.curves import reliability, two_class_curves
from lspnet.evaluation.metrics import SCORES, is_better_than_chance, summarise
from lspnet.evaluation.reliance import summarise_swaps, swap_parts
from lspnet.evaluation.splits import Split, make_splits, splits_hash
from lspnet.evaluation.units import shuffle_labels
from lspnet.pipeline import Pipeline, load
from lspnet.storage import write_csv

from .distributed import Ranks
from .experiment import Experiment
from .folder import RunFolder
from .loggers import close_logger, make_logger

Progress = Callable[[str, int, int], None]  # what is being done, steps finished, steps in all


class Run:
    """Every finished step is kept in the folder, so the same run on it continues from there.

    All ranks of a DDP job take the same steps; only the first reads and writes.
    """

    def __init__(self, experiment: Experiment, path: Path, command: str = "") -> None:
        self.experiment, self.folder, self.command = experiment, RunFolder(path), command
        self.config, self.trials = experiment.config, experiment.trials
        self.evaluation = self.config.evaluation_config
        self.splits = make_splits(self.trials, self.evaluation, self.config.seed)
        self.subjects = list(dict.fromkeys(s.subject for s in self.splits if s.subject))
        self.ranks = Ranks()
        self.swaps: list[list[float]] = []
        self.curves: list[dict[str, list[float]]] = []

    def claim(self, ranks: Ranks, stack: ExitStack) -> None:
        """Take the folder until ``stack`` closes."""
        self.ranks, refusal = ranks, None
        if ranks.is_first:
            try:
                stack.enter_context(self.folder.exclusive())
                self.folder.claim(asdict(self.config), self.trials.content_hash())
                self.folder.remove_partial_files()
            except UsageError as error:
                refusal = str(error)
        if refusal := ranks.from_first(refusal):
            raise UsageError(refusal)

    def execute(self, progress: Progress) -> tuple[dict[str, Any], Pipeline]:
        """The metrics, which the caller writes last, and the model fitted on all trials."""
        n_steps = len(self.splits) + self.evaluation.permutations + len(self.subjects) + 1
        steps = iter(range(n_steps))

        def announce(text: str) -> None:
            done = next(steps)
            progress(text, done, n_steps)
            self.experiment.on_epoch = lambda n: progress(f"{text}, epoch {n}", done, n_steps)

        predictions = []
        for number, split in enumerate(self.splits, 1):
            announce(f"Fold {number} of {len(self.splits)}")
            predictions.append(self._fold(split, number))
        metrics = summarise(self.trials, self.splits, predictions, self.evaluation)
        if self.ranks.is_first:
            self._write_predictions(predictions)
            self._diagnose(metrics, np.concatenate(predictions))

        null_scores = []
        for number in range(1, self.evaluation.permutations + 1):
            announce(f"Permutation {number} of {self.evaluation.permutations}")
            null_scores.append(self._permutation(number))
        if null_scores:
            as_good = np.sum(np.array(null_scores) >= metrics["balanced_accuracy"] - 1e-12)
            p_value = float((1 + as_good) / (1 + len(null_scores)))
            metrics["permutation_test"] = {"p_value": p_value, "scores": null_scores}
            metrics["better_than_chance"] = is_better_than_chance(metrics)

        models = {}
        for number, subject in enumerate(self.subjects, 1):
            announce(f"Model of subject {number} of {len(self.subjects)}")
            models[subject] = f"models/{number}-{re.sub(r'[^A-Za-z0-9-]+', '_', subject)[:60]}.pt"
            self._model(models[subject], np.flatnonzero(self.trials.subjects == subject), None)
        announce("Model on all trials")
        pipeline = self._model("model.pt", np.arange(len(self.trials)), metrics)
        return {**metrics, "subject_models": models, **self._provenance(pipeline)}, pipeline

    def _diagnose(self, metrics: dict[str, Any], probabilities: np.ndarray) -> None:
        trials, template = self.trials, self.experiment.template
        y = trials.y[np.concatenate([split.test for split in self.splits])]
        metrics |= two_class_curves(y, probabilities)
        metrics["reliability"] = reliability(y, probabilities, bool(template.model.class_weight))
        metrics["reliance"] = summarise_swaps(trials.spec, self.swaps)
        if self.config.data_config.name != "simulated":  # which has no eyes and no muscles
            metrics["cautions"] += find_cautions(template, trials, self.splits, self.evaluation)

    def _once(self, name: str, compute: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        stored = self.ranks.from_first(self.folder.read(name) if self.ranks.is_first else None)
        if stored is None:
            stored = compute()
            if self.ranks.is_first:
                self.folder.write(name, stored)
        return stored

    def _fold(self, split: Split, number: int) -> np.ndarray:
        def compute() -> dict[str, Any]:
            probabilities, pipeline = self.experiment.test(split, self.trials.y, number)
            if not np.isfinite(probabilities).all():
                raise UsageError(
                    f"Fold {number} gave probabilities that are not finite. Look for samples of "
                    "extreme size, and store the data in volts or microvolts."
                )
            return {
                "test": split.test,
                "probabilities": probabilities,
                "history": pipeline.model.history,
                "swaps": swap_parts(pipeline, self.trials, self.splits, number, probabilities),
            }

        stored = self._once(f"folds/{number}", compute)
        if not np.array_equal(stored["test"], split.test):
            raise UsageError(f"{self.folder.path} holds other splits. Set hydra.run.dir=NEW.")
        self.curves.append(stored["history"])
        self.swaps += stored.get("swaps", [])  # format 1 has none
        return np.asarray(stored["probabilities"])

    def _permutation(self, number: int) -> float:
        def compute() -> dict[str, Any]:
            rng = np.random.default_rng([self.config.seed, number, 1])
            trials = replace(self.trials, y=shuffle_labels(self.trials, rng))
            splits = make_splits(trials, self.evaluation, self.config.seed)
            predictions = self.experiment.predictions(splits, trials.y)
            return {
                "score": summarise(trials, splits, predictions, self.evaluation)[
                    "balanced_accuracy"
                ]
            }

        return self._once(f"folds/permutation-{number}", compute)["score"]

    def _model(self, name: str, rows: np.ndarray, scores_to_log: dict[str, Any] | None) -> Pipeline:
        file = self.folder.path / name
        if self.ranks.from_first(file.exists()):
            return load(file) if self.ranks.is_first else self.experiment.template
        logger = make_logger(self.config.logger, self.folder.path) if scores_to_log else None
        pipeline = self.experiment.fit(
            rows, self.trials.y, 0, **({"logger": logger} if logger else {})
        )
        if self.ranks.is_first:
            if logger and scores_to_log:
                logger.log_hyperparams(pipeline.config)
                logger.log_metrics({f"test_{s}": scores_to_log[s] for s in SCORES}, step=0)
                close_logger(logger)
            pipeline.save(file)
        return pipeline.cpu()

    def _write_predictions(self, predictions: list[np.ndarray]) -> None:
        trials, names = self.trials, self.trials.class_names
        header = ["trial", "subject", "repeat", "fold", "label", "predicted"]
        rows = [
            [
                i,
                str(trials.subjects[i]),
                split.repeat,
                split.fold,
                names[trials.y[i]],
                names[p.argmax()],
                *p.tolist(),
            ]
            for split, probabilities in zip(self.splits, predictions, strict=True)
            for i, p in zip(split.test.tolist(), probabilities, strict=True)
        ]
        write_csv(self.folder.path / "predictions.csv", header + [f"p_{n}" for n in names], rows)

    def _provenance(self, pipeline: Pipeline) -> dict[str, Any]:
        libraries = ("torch", "lightning", "numpy", "scipy", "scikit-learn", "mne")
        return {
            "uses_test_labels": False,
            "data": self.trials.summary(),
            "data_hash": self.trials.content_hash(),
            "splits_hash": splits_hash(self.splits),
            "findings": pipeline.findings() if self.ranks.is_first else {},
            "command": self.command,
            "config": asdict(self.config),
            "device": str(self.ranks.device),
            "n_processes": self.ranks.world,
            "versions": {
                "lspnet": __version__,
                "python": platform.python_version(),
                **{name: version(name) for name in libraries},
            },
        }
