"""Trials as one evaluation sees them. `units.with_units` finds that."""

from dataclasses import dataclass, field, fields
from typing import Self

import numpy as np

from lspnet.data.trials import Column, Trials


@dataclass(repr=False, eq=False)
class GroupedTrials(Trials):
    """Its ``groups`` are the units, and its ``subjects`` join those with the same samples."""

    unit: str = ""
    unit_cautions: list[dict[str, str]] = field(default_factory=list)
    is_in_order: bool = False  # whether the recorded order is known
    is_along: bool = False  # whether the groups were cut without a look at the labels

    atoms = Column[np.ndarray | None]("atom")  # the smallest sets that are not independent

    @classmethod
    def of(cls, trials: Trials) -> Self:
        return cls(**{own.name: getattr(trials, own.name) for own in fields(Trials)})
