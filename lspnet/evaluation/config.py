"""The `evaluation.*` options."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from lspnet.options import Count, Natural


@dataclass(frozen=True)
class EvaluationConfig:
    name: Literal["holdout", "kfold", "loo", "cross_subject", "cross_session"] = "holdout"
    repeats: Count = 1
    folds: Annotated[int, Field(ge=2)] | None = None
    test_size: Annotated[float, Field(gt=0, lt=1)] = 0.2
    per_subject: bool = False
    permutations: Natural = 0
    unit: Literal["auto", "trial", "block", "file", "subject"] = "auto"

    @property
    def is_by_id(self) -> bool:
        return self.name in ("cross_subject", "cross_session")
