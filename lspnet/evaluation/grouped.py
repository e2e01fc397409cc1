"""Trials as one evaluation sees them. `units.with_units` finds that."""

from dataclasses import dataclass, field, fields
from typing import Any, Self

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

    def ungrouped(self, **changes: Any) -> Trials:
        """Return them as plain trials, whose groups can be found anew."""
        plain = Trials(
            **{entry.name: getattr(self, entry.name) for entry in fields(Trials)} | changes
        )
        groups = self.table.get("given_group")
        return plain.with_columns(group=groups, atom=None, given_group=None)
