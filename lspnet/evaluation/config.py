"""The `evaluation.*` options."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from lspnet.errors import UsageError
from lspnet.options import Count, Natural, NonNegative

SCORES = ("accuracy", "balanced_accuracy", "roc_auc")


@dataclass(frozen=True)
class EvaluationConfig:
    name: Literal["holdout", "kfold", "loo", "cross_subject", "cross_session"] = "holdout"
    repeats: Count = 1
    folds: Annotated[int, Field(ge=2)] | None = None
    test_size: Annotated[float, Field(gt=0, lt=1)] = 0.2
    per_subject: bool = False
    permutations: Natural = 0
    unit: Literal["auto", "trial", "block", "file", "subject"] = "auto"
    calibration: Natural | list[Natural] | None = None
    calibration_labels: bool = True
    pause: NonNegative = 0.5
    event: str | None = None
    has_context: bool = False  # no option: it follows from `context`

    def __post_init__(self) -> None:
        if 1 in self.calibration_sizes:
            raise UsageError("One trial is too few to calibrate on. Raise evaluation.calibration.")
        if not self.calibration_labels and not self.calibration_sizes:
            raise UsageError("evaluation.calibration_labels needs evaluation.calibration=N too.")
        if self.calibration_sizes and not self.is_by_id:
            raise UsageError(
                "evaluation.calibration adapts to a held-out subject or session. Use "
                "evaluation=cross_subject or evaluation=cross_session."
            )

    @property
    def calibration_sizes(self) -> list[int]:
        """Rising, and without zero."""
        given = self.calibration if isinstance(self.calibration, list) else [self.calibration]
        return sorted({size for size in given if size})

    @property
    def is_along(self) -> bool:
        """Whether windows are tested in their order, so that no split may follow the labels."""
        return self.has_context or bool(self.event)

    @property
    def is_by_id(self) -> bool:
        return self.name in ("cross_subject", "cross_session")
