"""Hyperparameter search: scored within some trials, and the winner tested on the others."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal

import numpy as np
import torch
from pydantic import Field

from lspnet.data.loading import load_trials
from lspnet.data.trials import Trials
from lspnet.errors import UsageError, unknown
from lspnet.evaluation.config import EvaluationConfig
from lspnet.evaluation.courses import check_along
from lspnet.evaluation.judging import judge
from lspnet.evaluation.splits import Split, make_splits
from lspnet.evaluation.units import with_units
from lspnet.objects import named_in
from lspnet.options import Count, Positive
from lspnet.targets.scoring import SCORES

from .config import RunConfig
from .devices import choose_devices
from .experiment import Experiment
from .folds import gathered, run_fold

Parameters = dict[str, Any]


@dataclass(frozen=True)
class TuneConfig:
    trials: Count = 30
    nested: bool = False
    timeout: Positive | None = None
    metric: Literal["balanced_accuracy", "accuracy", "roc_auc", "r2", "mae", "r"] | None = None
    folds: Annotated[int, Field(ge=2)] = 3
    test_size: Annotated[float, Field(gt=0, lt=1)] = 0.25
    storage: str | None = None
    space: dict[str, Any] = field(default_factory=dict)


def flatten_space(space: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Config keys, each with a list of choices or a range."""
    flat = {}
    for name, entry in space.items():
        key = f"{prefix}{name}"
        if isinstance(entry, Mapping) and not {"low", "high"} & set(entry):
            flat.update(flatten_space(entry, f"{key}."))
            continue
        if key.partition(".")[0] in (
            "evaluation",
            "context",
            "seed",
            "tune",
            "hydra",
            "logger",
            "experiment",
        ):
            raise UsageError(f"{key} sets how the search is judged or run, and cannot be searched.")
        if not _is_range(entry) and not (isinstance(entry, list) and entry):
            raise UsageError(
                f"tune.space.{key}={entry} is not valid. Give choices, as in [8,16], or a range, "
                "as in {low:0.001,high:0.1,log:true}."
            )
        flat[key.removesuffix(".name")] = entry
    return flat


def _is_range(entry: Any) -> bool:
    if not isinstance(entry, Mapping) or not set(entry) <= {"low", "high", "log"}:
        return False
    low, high = entry.get("low"), entry.get("high")
    if not isinstance(low, int | float) or not isinstance(high, int | float):
        return False
    return low <= high and (low > 0 or not entry.get("log"))


class Search:
    """``resolve`` turns searched parameters into a whole config.

    It sets test trials aside, unless it is given ``trials`` and the ``rows`` to search within.
    """

    def __init__(
        self,
        resolve: Callable[[Parameters], RunConfig],
        tune: TuneConfig,
        device: torch.device,
        trials: Trials | None = None,
        rows: np.ndarray | None = None,
    ) -> None:
        self.resolve, self.tune, self.device, self.config = resolve, tune, device, resolve({})
        given, seed = self.config.evaluation_config, self.config.seed
        trials = load_trials(self.config.data_config) if trials is None else trials
        check_along(trials, given, self.config.context)
        self.trials = with_units(trials, given)
        self.scorer = trials.target.scoring
        self.metric = tune.metric or self.scorer.headline
        if self.metric not in self.scorer.names:
            raise unknown("tune.metric", self.metric, self.scorer.names)
        self.sign = SCORES[self.metric].sign
        self.rows = self._set_tests_aside(given) if rows is None else rows
        self.takes_turns = rows is None
        n_ids = len(set(given.held_out_ids(self.trials)[self.rows])) if given.is_by_id else 0
        inner = replace(
            given,
            name="kfold",
            repeats=1,
            folds=tune.folds,
            calibration=None,
            calibration_labels=True,
        )
        if n_ids > 1 or (given.is_by_id and rows is None):
            inner = replace(given, repeats=1, folds=max(2, min(tune.folds, n_ids)))
        elif given.name == "cross_dataset" and "" not in self.trials.subjects:
            inner = replace(given, name="cross_subject", repeats=1, folds=tune.folds)
        self.inner = inner
        self.steps = self._by_step(make_splits(self.trials.select(self.rows), inner, seed))

    def _set_tests_aside(self, given: EvaluationConfig) -> np.ndarray:
        """Return the rows that are left."""
        if given.is_by_id:
            n_ids = len(set(given.held_out_ids(self.trials)))
            self.outer = replace(
                given, repeats=1, folds=max(2, min(round(1 / self.tune.test_size), n_ids))
            )
            self.tests = self._by_step(make_splits(self.trials, self.outer, self.config.seed))[0]
        else:
            self.outer = replace(given, name="holdout", repeats=1, test_size=self.tune.test_size)
            self.tests = make_splits(self.trials, self.outer, self.config.seed)
        return np.sort(np.concatenate([split.train for split in self.tests]))

    @staticmethod
    def _by_step(splits: list[Split]) -> list[list[Split]]:
        """The first fold of every subject, then the second, and so on."""
        by_subject: dict[str, list[Split]] = {}
        for split in splits:
            by_subject.setdefault(split.subject, []).append(split)
        return [list(step) for step in zip(*by_subject.values(), strict=True)]

    def experiment(
        self, parameters: Parameters, rows: np.ndarray | None, number: int | None = None
    ) -> Experiment:
        config, trials = self.resolve(parameters), self.trials
        if config.data != self.config.data:
            other = load_trials(config.data_config)
            if not np.array_equal(other.y, self.trials.y):
                raise UsageError(
                    "These data options change which trials there are, so the test trials could "
                    "leak into the search. Narrow tune.space."
                )
            trials = replace(self.trials, x=other.x, spec=other.spec).with_columns(
                digest=other.digests
            )
        device = self.device
        if device.type == "cuda" and number is not None and self.takes_turns:
            device = choose_devices(config.trainer, number)[0]
        return Experiment(config, trials if rows is None else trials.select(rows), device)

    def fingerprint(self) -> str | None:
        """Return what stands for the user's own code, which all candidates share."""
        is_own = named_in(vars(self.config)) or self.config.model.get("init")
        return self.experiment({}, None).fingerprint if is_own else None

    def validator(
        self, parameters: Parameters, number: int | None = None
    ) -> Callable[[int], float]:
        """Scores one step. It is given the search's trials only, so it cannot see the others."""
        experiment = self.experiment(parameters, self.rows, number)

        def validate(step: int) -> float:
            y, splits = experiment.trials.y, self.steps[step]
            values = [
                self.scorer.scores(y[s.test], experiment.test(s, y, step + 1)[0])[self.metric]
                for s in splits
            ]
            if not np.isfinite(values).all():
                raise UsageError(
                    f"A fold has one {self.trials.target.words.noun}, so no {self.metric}. "
                    "Set tune.metric."
                )
            return float(np.mean(values))

        return validate

    def test(self, parameters: Parameters) -> dict[str, Any]:
        experiment = self.experiment(parameters, None)
        folds = [run_fold(experiment, self.tests, n, None) for n in range(1, len(self.tests) + 1)]
        predictions = gathered(experiment, self.tests, folds, [])
        front = experiment.front(self.rows)
        metrics = judge(
            experiment.trials, predictions, self.outer, front, experiment.origin, tests_images=False
        ).metrics
        return {**metrics, "trials": np.sort(predictions.rows)}
