"""Hyperparameter search: scored within some trials, and the winner tested on the others."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal

import numpy as np
import torch
from pydantic import Field

from lspnet.data.loading import load_trials
from lspnet.errors import UsageError, unknown
from lspnet.evaluation.courses import check_along
from lspnet.evaluation.judging import judge
from lspnet.evaluation.splits import Split, make_splits
from lspnet.evaluation.units import with_units
from lspnet.objects import named_in
from lspnet.options import Count, Positive
from lspnet.targets.scoring import SCORES

from .config import RunConfig
from .experiment import Experiment
from .folds import gathered, run_fold

Parameters = dict[str, Any]


@dataclass(frozen=True)
class TuneConfig:
    trials: Count = 30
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
    """``resolve`` turns searched parameters into a whole config."""

    def __init__(
        self,
        resolve: Callable[[Parameters], RunConfig],
        tune: TuneConfig,
        device: torch.device,
    ) -> None:
        self.resolve, self.tune, self.device, self.config = resolve, tune, device, resolve({})
        given, seed = self.config.evaluation_config, self.config.seed
        trials = load_trials(self.config.data_config)
        check_along(trials, given, self.config.context)
        self.trials = with_units(trials, given)
        self.scorer = trials.target.scoring
        self.metric = tune.metric or self.scorer.headline
        if self.metric not in self.scorer.names:
            raise unknown("tune.metric", self.metric, self.scorer.names)
        self.sign = SCORES[self.metric].sign
        if given.is_by_id:
            ids = self.trials.subjects if given.name == "cross_subject" else self.trials.sessions
            n_parts = max(2, min(round(1 / tune.test_size), len(set(ids))))
            self.outer = replace(given, repeats=1, folds=n_parts)
            self.tests = self._by_step(make_splits(self.trials, self.outer, seed))[0]
        else:
            self.outer = replace(given, name="holdout", repeats=1, test_size=tune.test_size)
            self.tests = make_splits(self.trials, self.outer, seed)

        self.rows = np.sort(np.concatenate([split.train for split in self.tests]))
        seen = self.trials.select(self.rows)
        name, n_folds = "kfold", tune.folds
        if given.is_by_id:
            name, n_folds = given.name, max(2, min(tune.folds, len(set(ids[self.rows]))))
        self.inner = replace(given, name=name, repeats=1, folds=n_folds)  # type: ignore[arg-type]
        self.steps = self._by_step(make_splits(seen, self.inner, seed))

    @staticmethod
    def _by_step(splits: list[Split]) -> list[list[Split]]:
        """The first fold of every subject, then the second, and so on."""
        by_subject: dict[str, list[Split]] = {}
        for split in splits:
            by_subject.setdefault(split.subject, []).append(split)
        return [list(step) for step in zip(*by_subject.values(), strict=True)]

    def _experiment(self, parameters: Parameters, rows: np.ndarray | None) -> Experiment:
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
        return Experiment(config, trials if rows is None else trials.select(rows), self.device)

    def fingerprint(self) -> str | None:
        """Return what stands for the user's own code, which all candidates share."""
        is_own = named_in(vars(self.config)) or self.config.model.get("init")
        return self._experiment({}, None).fingerprint if is_own else None

    def validator(self, parameters: Parameters) -> Callable[[int], float]:
        """Scores one step. It is given the search's trials only, so it cannot see the others."""
        experiment = self._experiment(parameters, self.rows)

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
        experiment = self._experiment(parameters, None)
        folds = [run_fold(experiment, self.tests, n, None) for n in range(1, len(self.tests) + 1)]
        predictions = gathered(experiment, self.tests, folds, [])
        front = experiment.front(self.rows)
        metrics = judge(
            experiment.trials, predictions, self.outer, front, experiment.origin, tests_images=False
        ).metrics
        return {**metrics, "trials": np.sort(predictions.rows)}
