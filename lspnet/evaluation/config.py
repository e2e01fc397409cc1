"""The `evaluation.*` options."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from lspnet.errors import UsageError, unknown
from lspnet.options import Count, Natural, NonNegative
from lspnet.presets import OF_SOME_SPLITS

ALL_TRIALS = 10**9  # what evaluation.calibration=all stands for
SCORES = ("accuracy", "balanced_accuracy", "roc_auc")


@dataclass(frozen=True)
class EvaluationConfig:
    name: Literal["holdout", "kfold", "loo", "cross_subject", "cross_session", "cross_dataset"] = (
        "holdout"
    )
    repeats: Count = 1
    folds: Annotated[int, Field(ge=2)] | None = None
    test_size: Annotated[float, Field(gt=0, lt=1)] = 0.2
    stratify: bool = True
    per_subject: bool = False
    permutations: Natural = 0
    unit: Literal["auto", "trial", "block", "file", "subject"] = "auto"
    calibration: Natural | list[Natural] | Literal["all"] | None = None
    calibration_labels: bool = True
    pause: NonNegative = 0.5
    event: str | None = None
    positive: str | None = None
    prevalence: Annotated[float, Field(gt=0, lt=1)] | None = None
    sensitivity: Annotated[float, Field(gt=0, le=1)] | None = None
    covariates: list[str] | None = None
    sizes: list[Count] | None = None
    has_context: bool = False  # no option: it follows from `context`

    def __post_init__(self) -> None:
        if self.calibration == "all" and self.calibration_labels:
            raise UsageError(
                "evaluation.calibration=all would use the labels of the test trials. Add "
                "evaluation.calibration_labels=false."
            )
        if self.sensitivity and (self.event or not self.positive):
            raise UsageError(
                "evaluation.sensitivity needs the class in evaluation.positive, and no "
                "evaluation.event, which picks its own threshold."
            )
        if self.calibration_sizes and (self.sensitivity or self.covariates or self.sizes):
            raise UsageError(
                "evaluation.calibration cannot be joined with evaluation.sensitivity, covariates "
                "or sizes. Run them apart."
            )
        if 1 in self.calibration_sizes:
            raise UsageError("One trial is too few to calibrate on. Raise evaluation.calibration.")
        if not self.calibration_labels and not self.calibration_sizes:
            raise UsageError("evaluation.calibration_labels needs evaluation.calibration=N too.")
        if self.calibration_sizes and not self.is_by_id:
            raise UsageError(
                "evaluation.calibration adapts to a held-out subject or session. Use "
                "evaluation=cross_subject or evaluation=cross_session."
            )

    def check_classes(self, trials: Any) -> None:
        for option in ("positive", "prevalence"):
            if getattr(self, option):
                trials.target.require_classes(f"evaluation.{option}", "Leave it out.")
        if self.positive and self.positive not in trials.class_names:
            raise unknown("evaluation.positive", self.positive, trials.class_names)
        if self.prevalence and not self.positive and len(trials.class_names) > 2:
            raise UsageError("evaluation.prevalence is that of one class. Name it in positive.")

    @property
    def calibration_sizes(self) -> list[int]:
        """Rising, and without zero."""
        if self.calibration == "all":
            return [ALL_TRIALS]
        given = self.calibration if isinstance(self.calibration, list) else [self.calibration]
        return sorted({size for size in given if size})

    @property
    def is_along(self) -> bool:
        """Whether windows are tested in their order, so that no split may follow the labels."""
        return self.has_context or bool(self.event)

    @property
    def is_by_id(self) -> bool:
        return self.name.startswith("cross_")

    @property
    def holds_people_out(self) -> bool:
        return self.name in ("cross_subject", "cross_dataset")

    def held_out_ids(self, trials: Any) -> np.ndarray:
        """Return each trial's subject, session or data set, whichever this split holds out."""
        if self.name != "cross_dataset":
            return trials.subjects if self.name == "cross_subject" else trials.sessions
        if trials.datasets is None:
            raise UsageError("evaluation=cross_dataset needs several sets, as in data.path=[a,b].")
        return trials.datasets


def refuse_idle_options(
    options: Mapping[str, Any], chosen: Iterable[str], is_along: bool = False
) -> None:
    """Refuse those of the ``chosen`` options that the split of that ``name`` would ignore."""
    takers = dict(OF_SOME_SPLITS)
    if is_along:  # folds then cuts a single recording into stretches
        del takers["folds"]
    for option in takers.keys() & set(chosen):
        if (
            options[option] != getattr(EvaluationConfig, option)
            and options["name"] not in takers[option]
        ):
            raise UsageError(
                f"evaluation={options['name']} ignores evaluation.{option}. Leave it out, or use "
                f"evaluation={' or '.join(takers[option])}."
            )
