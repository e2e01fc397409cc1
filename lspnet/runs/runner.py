"""The fits of one run, as steps that a folder keeps."""

import re
import shutil
import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from lspnet.errors import note_warnings, recorded_warnings, warn
from lspnet.evaluation.cells import find_cells, shuffle_labels
from lspnet.evaluation.metrics import overall_score
from lspnet.evaluation.predictions import Predictions
from lspnet.evaluation.splits import Split, make_splits
from lspnet.models.base import UsersModel
from lspnet.pipeline import Pipeline, load
from lspnet.pipeline.core import from_bytes
from lspnet.progress import Progress
from lspnet.ranks import on_first_rank
from lspnet.storage import Damaged, as_plain

from .distributed import Ranks
from .experiment import Experiment
from .folder import RunFolder
from .folds import Fold, gathered, run_fold
from .nested import NestedSearch
from .workers import side_by_side, workers_for

_EPOCHS, _MODEL = "epochs", "model.pt"


class Step(NamedTuple):
    title: str
    file: str  # once it exists, the step is finished
    compute: Callable[[], dict[str, Any] | bytes]  # the file's content


class Run:
    """With a folder, every finished step is kept, so the same run on it continues from there.

    All ranks of a DDP job take the same steps; only the first reads and writes.
    """

    def __init__(
        self,
        experiment: Experiment,
        splits: list[Split],
        folder: RunFolder | None,
        ranks: Ranks,
        keeps_models: bool = True,
        tuner: NestedSearch | None = None,
    ) -> None:
        self.keeps_models, self.tuner = keeps_models, tuner
        self.experiment, self.splits, self.folder, self.ranks = experiment, splits, folder, ranks
        self.config, self.trials = experiment.config, experiment.trials
        self.evaluation = experiment.evaluation
        subjects = dict.fromkeys(split.subject for split in splits if split.subject)
        self.subject_models = {
            subject: f"models/{number}-{re.sub(r'[^A-Za-z0-9-]+', '_', subject)[:60]}.pt"
            for number, subject in enumerate(subjects, 1)
            if experiment.template.can_be_saved
        }
        self.files: dict[str, Any] = {}
        experiment.folders = {"default_root_dir": str(folder.path)} if folder else {}

    @cached_property
    def folds(self) -> list[Fold]:
        files = (self.files[f"folds/{number}.json"] for number in range(1, len(self.splits) + 1))
        return [Fold.from_stored(content, self.trials) for content in files]

    def predict(self, progress: Progress) -> Predictions:
        """Take the steps that are left, and return the answers for the held-out trials."""
        n_folds, n_shuffles = len(self.splits), self.evaluation.permutations
        steps = [
            Step(f"Fold {n} of {n_folds}", f"folds/{n}.json", partial(self._fold, n))
            for n in range(1, n_folds + 1)
        ]
        shuffles = [f"folds/permutation-{n}.json" for n in range(1, n_shuffles + 1)]
        for n, file in enumerate(shuffles, 1):
            steps.append(
                Step(f"Permutation {n} of {n_shuffles}", file, partial(self._permutation, n))
            )
        # The same for any `keep`, since the threads of a fit change its rounding.
        is_alone = self.ranks.world == 1 and not self.tuner
        n_fits = len(steps) + len(self.subject_models)
        n_workers = self.experiment.most_workers(n_fits) if is_alone else 0
        for n, (subject, file) in enumerate(
            self.subject_models.items() if self.keeps_models else (), 1
        ):
            title = f"Model of subject {n} of {len(self.subject_models)}"
            steps.append(Step(title, file, partial(self._subject_model, subject, file)))
        is_logged = self.experiment.template.model.is_network  # and so fitted in this process
        if n_workers and self.keeps_models and not is_logged:
            steps.append(Step("Model on all trials", _MODEL, self._model_on_all_trials))
        self._take(steps, n_workers, progress)
        if _MODEL not in self.files and self.keeps_models:
            self._announce(progress, "Model on all trials", len(steps), len(steps) + 1)
        for file in self.files.values():  # a fold may have run in another process, or earlier
            note_warnings(file.get("warnings", ()) if isinstance(file, dict) else ())
        nulls = [self.files[file]["score"] for file in shuffles]
        return gathered(self.experiment, self.splits, self.folds, nulls)

    def _announce(self, progress: Progress, text: str, done: int, n_steps: int) -> None:
        progress(text, done, n_steps)
        self.experiment.on_epoch = lambda n: progress(f"{text}, epoch {n}", done, n_steps)

    def _take(self, steps: list[Step], n_workers: int, progress: Progress) -> None:
        self.files = on_first_rank(partial(self._finished, steps))
        pending = [(index, step) for index, step in enumerate(steps) if step.file not in self.files]
        tasks = [step.compute for _, step in pending]
        if n_workers and tasks:
            n_workers = min(n_workers, workers_for(len(tasks), torch.get_num_threads()))
            self.experiment.prepare_for_workers()
        with side_by_side(tasks, n_workers) if n_workers else nullcontext(tasks) as results:
            for (index, step), result in zip(pending, results, strict=True):
                self._announce(progress, step.title, index, len(steps) + 1)
                self._keep(step.file, as_plain(result()))

    def _finished(self, steps: list[Step]) -> dict[str, Any]:
        """Return the content of each step that the folder holds, or for a model its path."""
        if not (folder := self.folder):
            return {}
        finished: dict[str, Any] = {}
        for step in steps:
            if not (path := folder.path.absolute() / step.file).exists():
                continue
            try:
                is_model = path.suffix == ".pt"
                finished[step.file] = (
                    path if is_model else folder.read(step.file.removesuffix(".json"))
                )
            except Damaged:
                warn(f"{path} is damaged, so that step is computed again.")
        return finished

    def _keep(self, file: str, content: dict[str, Any] | bytes) -> None:
        self.files[file] = content
        if self.folder and self.ranks.is_first and (checkpoint := self._checkpoint(file)):
            self.folder.put(file, content)
            checkpoint.unlink(missing_ok=True)
            if isinstance(content, bytes):  # the models of many subjects could fill the memory
                self.files[file] = self.folder.path.absolute() / file

    def _checkpoint(self, file: str) -> Path | None:
        name = f"{Path(file).parent.name}-{Path(file).stem}.ckpt".lstrip("-")
        return self.folder.path / _EPOCHS / name if self.folder else None

    def _chosen_on(self, rows: np.ndarray, name: str) -> Experiment:
        """Return the experiment, or the one that a search within these rows picks."""
        if not self.tuner:
            return self.experiment
        winner = self.tuner.winner(rows, name)
        winner.folders, winner.on_epoch = self.experiment.folders, self.experiment.on_epoch
        return winner

    def _fold(self, number: int) -> dict[str, Any]:
        start, cpu_start = time.perf_counter(), time.process_time()
        with recorded_warnings() as texts:
            experiment = self._chosen_on(self.splits[number - 1].train, f"fold_{number}")
            fold = run_fold(experiment, self.splits, number, self._checkpoint(f"folds/{number}"))
        if self.folder:  # without the time for which it waited for a core
            seconds = min(time.perf_counter() - start, time.process_time() - cpu_start)
            self.folder.note_seconds(number, seconds)
        return fold.stored(self.trials) | {"warnings": texts}

    def _permutation(self, number: int) -> dict[str, Any]:
        rng = np.random.default_rng([self.config.seed, number, 1])
        trials = replace(
            self.trials, y=shuffle_labels(self.trials, rng, find_cells(self.trials, self.splits))
        )
        splits = make_splits(trials, self.evaluation, self.config.seed)
        experiment, y = self.experiment, trials.y
        predictions = [
            experiment.predict(experiment.fit(split.train, y, n), split, y)
            for n, split in enumerate(splits, 1)
        ]
        return {"score": overall_score(trials, splits, predictions, self.evaluation)[0]}

    def _kept_model(
        self, rows: np.ndarray, checkpoint: Path | None, logger: Any = None
    ) -> Pipeline:
        experiment = self._chosen_on(
            rows, "all_trials" if len(rows) == len(self.trials) else f"from_trial_{rows[0]}"
        )
        pipeline = experiment.fit(rows, self.trials.y, 0, checkpoint, logger)
        experiment.add_decisions(pipeline, rows, self.trials.y, 0)
        return pipeline

    def _subject_model(self, subject: str, file: str) -> bytes:
        rows = np.flatnonzero(self.trials.subjects == subject)
        return self._kept_model(rows, self._checkpoint(file)).to_bytes()

    def _model_on_all_trials(self) -> bytes:
        return self._kept_model(np.arange(len(self.trials)), None).to_bytes()

    def final_model(self, logger: Any) -> Pipeline:
        """Return the model that is fitted on all trials. Further ranks may get an unfitted one.

        Where no model is kept, it is only the steps that the judge looks through.
        """
        everything = np.arange(len(self.trials))
        pipeline = (
            self._final_model(logger) if self.keeps_models else self.experiment.front(everything)
        )
        if self.folder and self.ranks.is_first:
            shutil.rmtree(self.folder.path / _EPOCHS, ignore_errors=True)
        return pipeline

    def _final_model(self, logger: Any) -> Pipeline:
        if stored := self.files.pop(_MODEL, None):
            return load(stored) if isinstance(stored, Path) else from_bytes(stored)
        file = self.folder.path / _MODEL if self.folder else None
        is_own = isinstance(self.experiment.template.model, UsersModel)
        module = self.experiment.template.model.given if is_own else None
        if file and on_first_rank(file.exists):
            return load(file, module=module) if self.ranks.is_first else self.experiment.template
        pipeline = self._kept_model(np.arange(len(self.trials)), self._checkpoint("model"), logger)
        if file and self.ranks.is_first and pipeline.can_be_saved:
            pipeline.save(file)
        return pipeline.cpu()
