"""One whole run: evaluate fold by fold, fit on everything, and write the results."""

import platform
import re
import shutil
from collections.abc import Callable
from contextlib import ExitStack, nullcontext
from dataclasses import asdict, replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lspnet import __version__
from lspnet.data.trials import Trials
from lspnet.errors import UsageError
from lspnet.evaluation.cautions import find_cautions
from lspnet.evaluation.cells import find_cells, shuffle_labels
from lspnet.evaluation.metrics import is_better_than_chance, judge, overall_score, summarise
from lspnet.evaluation.reliance import summarise_swaps, swap_parts
from lspnet.evaluation.splits import Split, make_splits, splits_hash
from lspnet.functional.compiled import kernel_path
from lspnet.pipeline import Pipeline, load
from lspnet.pipeline.core import from_bytes
from lspnet.progress import Progress
from lspnet.ranks import on_first_rank
from lspnet.storage import as_plain, write_table

from .along import add_along
from .distributed import Ranks
from .experiment import Experiment
from .folder import FORMAT_VERSION, RunFolder
from .loggers import log_result, make_logger
from .workers import side_by_side

_EPOCHS, _MODEL = "epochs", "model.pt"


class Step(NamedTuple):
    title: str
    file: str  # once it exists, the step is finished
    compute: Callable[[], dict[str, Any] | bytes]  # the file's content


class Outcome(NamedTuple):
    metrics: dict[str, Any]
    predictions: pd.DataFrame
    pipeline: Pipeline  # fitted on all trials
    trials: Trials
    splits: list[Split]
    curves: list[dict[str, list[float]]]
    files: dict[str, dict[str, Any] | bytes | Path]  # of the steps


def write_predictions(folder: Path, table: pd.DataFrame) -> None:
    write_table(folder / "predictions.csv", table)


class Run:
    """With a folder, every finished step is kept, so the same run on it continues from there.

    All ranks of a DDP job take the same steps; only the first reads and writes.
    """

    def __init__(
        self,
        experiment: Experiment,
        path: Path | None,
        command: str = "",
        ranks: Ranks | None = None,
    ) -> None:
        self.experiment, self.command, self.ranks = experiment, command, ranks or Ranks()
        self.folder = RunFolder(path) if path else None
        self.config, self.trials = experiment.config, experiment.trials
        self.evaluation = self.config.evaluation_config
        self.splits = make_splits(self.trials, self.evaluation, self.config.seed)
        self.subjects = list(dict.fromkeys(s.subject for s in self.splits if s.subject))
        self.files: dict[str, Any] = {}
        self.outputs_key = self.trials.target.words.outputs

    def claim(self, stack: ExitStack) -> None:
        """Take the folder until ``stack`` closes."""

        def take(folder: RunFolder) -> None:
            stack.enter_context(folder.exclusive())
            folder.claim(asdict(self.config), self.trials.content_hash())
            folder.remove_partial_files()

        if self.folder:
            on_first_rank(partial(take, self.folder))

    def execute(self, progress: Progress) -> Outcome | None:
        """Take the steps that are left. The caller writes the metrics; further ranks get None."""
        n_folds, n_shuffles = len(self.splits), self.evaluation.permutations
        models = {
            subject: f"models/{number}-{re.sub(r'[^A-Za-z0-9-]+', '_', subject)[:60]}.pt"
            for number, subject in enumerate(self.subjects, 1)
            if self.experiment.template.can_be_saved
        }
        steps = [
            Step(f"Fold {n} of {n_folds}", f"folds/{n}.json", partial(self._fold, n))
            for n in range(1, n_folds + 1)
        ]
        for n in range(1, n_shuffles + 1):
            title, file = f"Permutation {n} of {n_shuffles}", f"folds/permutation-{n}.json"
            steps.append(Step(title, file, partial(self._permutation, n)))
        for n, (subject, file) in enumerate(models.items(), 1):
            title = f"Model of subject {n} of {len(models)}"
            steps.append(Step(title, file, partial(self._subject_model, subject, file)))
        n_workers = self.experiment.n_workers(len(steps)) if self.ranks.world == 1 else 0
        if n_workers and not self.experiment.template.model.is_network:  # a network logs its fit
            steps.append(Step("Model on all trials", _MODEL, self._model_on_all_trials))
        self._take(steps, n_workers, progress)

        folds = [self.files[f"folds/{n}.json"] for n in range(1, n_folds + 1)]
        metrics = self._evaluate(folds)
        if n_shuffles:
            nulls = [
                self.files[f"folds/permutation-{n + 1}.json"]["score"] for n in range(n_shuffles)
            ]
            score = metrics.get("without_context", metrics)[metrics["metric"]]
            as_good = np.sum(np.array(nulls) >= score - 1e-12)
            p_value = float((1 + as_good) / (1 + n_shuffles))
            metrics["permutation_test"] = {"p_value": p_value, "scores": nulls}
            metrics["better_than_chance"] = is_better_than_chance(metrics)
        table = self._predictions(np.concatenate([fold[self.outputs_key] for fold in folds]))
        if self.folder and self.ranks.is_first:
            write_predictions(self.folder.path, table)
        if _MODEL not in self.files:
            self._announce(progress, "Model on all trials", len(steps), len(steps) + 1)
        pipeline = self._final_model(metrics)
        if not self.ranks.is_first:
            return None
        if self.folder:
            shutil.rmtree(self.folder.path / _EPOCHS, ignore_errors=True)
        metrics |= {"subject_models": models, **self._provenance(pipeline)}
        metrics = as_plain({"format_version": FORMAT_VERSION, **metrics})
        curves = [fold["history"] for fold in folds]
        return Outcome(metrics, table, pipeline, self.trials, self.splits, curves, self.files)

    def _announce(self, progress: Progress, text: str, done: int, n_steps: int) -> None:
        progress(text, done, n_steps)
        self.experiment.on_epoch = lambda n: progress(f"{text}, epoch {n}", done, n_steps)

    def _take(self, steps: list[Step], n_workers: int, progress: Progress) -> None:
        self.files = on_first_rank(partial(self._finished, steps))
        pending = [(index, step) for index, step in enumerate(steps) if step.file not in self.files]
        tasks = [step.compute for _, step in pending]
        if n_workers and tasks:
            _ = self.experiment.source  # or each worker would compute it
        with side_by_side(tasks, n_workers) if n_workers else nullcontext(tasks) as results:
            for (index, step), result in zip(pending, results, strict=True):
                self._announce(progress, step.title, index, len(steps) + 1)
                self._keep(step.file, as_plain(result()))

    def _finished(self, steps: list[Step]) -> dict[str, Any]:
        """Return the content of each step that the folder holds, or for a model its path."""
        if not (folder := self.folder):
            return {}
        paths = {step.file: folder.path.absolute() / step.file for step in steps}
        return {
            file: path if path.suffix == ".pt" else folder.read(file.removesuffix(".json"))
            for file, path in paths.items()
            if path.exists()
        }

    def _keep(self, file: str, content: dict[str, Any] | bytes) -> None:
        self.files[file] = content
        if self.folder and self.ranks.is_first and (checkpoint := self._checkpoint(file)):
            self.folder.put(file, content)
            checkpoint.unlink(missing_ok=True)
            if isinstance(content, bytes):  # the models of many subjects could fill the memory
                self.files[file] = self.folder.path.absolute() / file

    def _checkpoint(self, file: str) -> Path | None:
        name = f"{Path(file).parent.name}-{Path(file).stem}.pt".lstrip("-")
        return self.folder.path / _EPOCHS / name if self.folder else None

    def _evaluate(self, folds: list[dict[str, Any]]) -> dict[str, Any]:
        for split, fold in zip(self.splits, folds, strict=True):
            if not np.array_equal(fold["test"], split.test):
                raise UsageError("The run folder holds other splits. Set hydra.run.dir=NEW.")
        predictions = [np.asarray(fold[self.outputs_key]) for fold in folds]
        has_context = self.evaluation.has_context
        bare = [np.asarray(fold["without_context"]) for fold in folds] if has_context else None
        metrics = summarise(self.trials, self.splits, predictions, self.evaluation, bare)
        add_along(metrics, self.experiment, self.splits, predictions, folds)
        for size in folds[0].get("by_calibration", {}):
            own = [np.asarray(fold["by_calibration"][size]) for fold in folds]
            found = judge(self.trials, self.splits, own, self.evaluation)
            point = {
                "n_trials": int(size),
                **{key: found[key] for key in (*found["chance"], "intervals")},
            }
            metrics.setdefault("calibration_curve", []).append(point)
        if self.ranks.is_first:
            swaps = [swap for fold in folds for swap in fold.get("swaps", [])]  # none in format 1
            self._diagnose(metrics, np.concatenate(predictions), swaps)
        return metrics

    def _diagnose(
        self, metrics: dict[str, Any], outputs: np.ndarray, swaps: list[list[float]]
    ) -> None:
        trials, template = self.trials, self.experiment.template
        y = trials.y[np.concatenate([split.test for split in self.splits])]
        metrics |= trials.target.scoring.curves(y, outputs, bool(template.model.class_weight))
        metrics["reliance"] = summarise_swaps(trials.spec, swaps)
        if self.config.data_config.name != "simulated":  # which has no eyes and no muscles
            metrics["cautions"] += find_cautions(template, trials, self.splits, self.evaluation)

    def _fold(self, number: int) -> dict[str, Any]:
        split, y, sizes = self.splits[number - 1], self.trials.y, self.evaluation.calibration_sizes
        checkpoint = self._checkpoint(f"folds/{number}")
        pipeline = self.experiment.fit(split.train, y, number, checkpoint)
        by_size = {size: self.experiment.predict(pipeline, split, y, size) for size in (0, *sizes)}
        if not np.isfinite(list(by_size.values())).all():
            raise UsageError(
                f"Fold {number} gave {self.outputs_key} that are not finite. Look for samples of "
                "extreme size, and store the data in volts or microvolts."
            )
        along = {"along": pipeline.along.stored(), "without_context": by_size[max(by_size)]}
        swaps = swap_parts(pipeline, self.trials, self.splits, number, by_size[0])
        by_size = {n: self.experiment.with_context(pipeline, split, o) for n, o in by_size.items()}
        return {
            "test": split.test,
            **(along if self.evaluation.is_along else {}),
            self.outputs_key: by_size[max(by_size)],
            "history": pipeline.model.history,
            "swaps": swaps,
            **({"by_calibration": by_size} if sizes else {}),
        }

    def _permutation(self, number: int) -> dict[str, Any]:
        rng = np.random.default_rng([self.config.seed, number, 1])
        trials = replace(
            self.trials, y=shuffle_labels(self.trials, rng, find_cells(self.trials, self.splits))
        )
        splits = make_splits(trials, self.evaluation, self.config.seed)
        experiment, y = self.experiment, trials.y
        predictions = [
            experiment.predict(experiment.fit_bare(split.train, y, n), split, y)
            for n, split in enumerate(splits, 1)
        ]
        return {"score": overall_score(trials, splits, predictions, self.evaluation)[0]}

    def _subject_model(self, subject: str, file: str) -> bytes:
        rows = np.flatnonzero(self.trials.subjects == subject)
        return self.experiment.fit(rows, self.trials.y, 0, self._checkpoint(file)).to_bytes()

    def _model_on_all_trials(self) -> bytes:
        return self.experiment.fit(np.arange(len(self.trials)), self.trials.y, 0).to_bytes()

    def _final_model(self, metrics: dict[str, Any]) -> Pipeline:
        rows = np.arange(len(self.trials))
        if stored := self.files.pop(_MODEL, None):
            return load(stored) if isinstance(stored, Path) else from_bytes(stored)
        if not self.folder:
            return self.experiment.fit(rows, self.trials.y, 0).cpu()
        file = self.folder.path / _MODEL
        if on_first_rank(file.exists):
            return load(file) if self.ranks.is_first else self.experiment.template
        is_logged = self.experiment.template.model.is_network
        logger = make_logger(self.config.logger, self.folder.path) if is_logged else None
        logging = {"logger": logger} if logger else {}
        pipeline = self.experiment.fit(rows, self.trials.y, 0, self._checkpoint("model"), **logging)
        if self.ranks.is_first and logger:
            log_result(logger, pipeline.config, metrics)
        if self.ranks.is_first and pipeline.can_be_saved:
            pipeline.save(file)
        return pipeline.cpu()

    def _predictions(self, outputs: np.ndarray) -> pd.DataFrame:
        trials, target, is_along = self.trials, self.trials.target, self.evaluation.is_along
        rows, sizes = (
            np.concatenate([s.test for s in self.splits]),
            [len(s.test) for s in self.splits],
        )
        return pd.DataFrame(
            {
                "trial": rows,
                "subject": trials.subject_names[rows],
                "repeat": np.repeat([split.repeat for split in self.splits], sizes),
                "fold": np.repeat([split.fold for split in self.splits], sizes),
                **({"file": trials.files[rows], "time": trials.onsets[rows]} if is_along else {}),
                "label": target.shown(trials.y[rows]),
                "predicted": target.predicted(outputs),
                **target.output_columns(outputs),
            }
        )

    def _provenance(self, pipeline: Pipeline) -> dict[str, Any]:
        libraries = ("torch", "lightning", "numpy", "scipy", "scikit-learn", "mne")
        return {
            "uses_test_labels": False,
            "data": self.trials.summary(),
            "data_hash": self.trials.content_hash(),
            "splits_hash": splits_hash(self.splits),
            "findings": pipeline.findings(),
            **({"along": pipeline.along.stored()} if self.evaluation.is_along else {}),
            "command": self.command,
            "config": asdict(self.config),
            "device": str(self.ranks.device),
            "kernel": kernel_path() if self.ranks.device.type == "cpu" else "torch",
            "n_processes": self.ranks.world,
            "versions": {
                "lspnet": __version__,
                "python": platform.python_version(),
                **{name: version(name) for name in libraries},
            },
        }
