"""What models answered for held-out trials. It is all that judging needs of them."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from lspnet.along.decisions import Along
from lspnet.data.trials import Trials

from .splits import Split

Outputs = list[np.ndarray]  # for each split, (n_test_trials, n_outputs)


@dataclass(frozen=True)
class Predictions:
    splits: list[Split]
    outputs: Outputs
    without_context: Outputs | None = None
    along: list[Along] = field(default_factory=list)  # what each split's model learned of that
    by_calibration: dict[int, Outputs] = field(default_factory=dict)  # by the number of trials
    swaps: list[list[float]] = field(default_factory=list)  # see reliance.swap_parts
    null_scores: list[float] = field(default_factory=list)  # of fits to shuffled labels
    is_balanced: bool = True  # whether the probabilities take the classes to be equally common
    # For each split: training rows with their held-out outputs, and outputs by the training's size.
    held_out: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)
    by_size: dict[int, Outputs] = field(default_factory=dict)
    repairs: Outputs | None = None  # for each split, pairs of a test trial's place and a channel

    @classmethod
    def of_all(cls, outputs: np.ndarray) -> Self:
        """Return those of one model for every trial, which it was not trained on."""
        return cls([Split.of_all(len(outputs))], [outputs])

    @property
    def rows(self) -> np.ndarray:
        return np.concatenate([split.test for split in self.splits])

    def table(self, trials: Trials) -> pd.DataFrame:
        """Return the content of predictions.csv. ``row`` is there if it differs from ``trial``."""
        rows, target, outputs = self.rows, trials.target, np.concatenate(self.outputs)
        sizes, has_gaps = [len(own) for own in self.outputs], trials.rows != np.arange(len(trials))
        is_along = any(own.detector or own.context.direction != "none" for own in self.along)
        return pd.DataFrame(
            {
                "trial": rows,
                "subject": trials.subject_names[rows],
                "repeat": np.repeat([split.repeat for split in self.splits], sizes),
                "fold": np.repeat([split.fold for split in self.splits], sizes),
                **({"row": trials.rows[rows]} if has_gaps.any() else {}),
                **({"file": trials.files[rows], "time": trials.onsets[rows]} if is_along else {}),
                "label": target.shown(trials.y[rows]),
                "predicted": target.predicted(outputs),
                **target.output_columns(outputs),
            }
        )
