"""The options of `lspnet study`."""

from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from pydantic import Field

from lspnet.data.trials import Trials
from lspnet.evaluation.metrics import summarise
from lspnet.evaluation.splits import EvaluationConfig, make_splits
from lspnet.evaluation.statistics import corrected_error
from lspnet.options import Natural
from lspnet.runs.config import RunConfig
from lspnet.runs.experiment import Experiment

Several = Annotated[int, Field(ge=2)]


@dataclass(frozen=True)
class StudyConfig:
    name: Literal["mse", "realizations", "classification", "seizure", "imagery"] = "mse"
    seed: Natural = 0
    setting: Literal[2018, 2020] = 2020
    n_trials: Several = 1000
    repeats: Several | None = None
    data: dict[str, Any] = field(default_factory=dict)


def evaluate(
    trials: Trials, evaluation: EvaluationConfig, seed: int, **stages: Any
) -> dict[str, Any]:
    splits = make_splits(trials, evaluation, seed)
    predictions = Experiment(RunConfig(seed=seed, **stages), trials).predictions(splits)
    return summarise(trials, splits, predictions, evaluation)


def accuracy_with_error(metrics: dict[str, Any]) -> dict[str, float]:
    """The standard error allows for the overlap of repeated splits."""
    accuracies: Any = [fold["accuracy"] for fold in metrics["folds"]]
    error = corrected_error(accuracies, metrics["test_to_train"])
    return {"accuracy": metrics["accuracy"], "standard_error": error}
