"""The table of `lspnet predict`: a row for each trial, or for each window along a recording."""

from typing import TYPE_CHECKING, Any

import numpy as np

from lspnet.data.trials import Trials
from lspnet.errors import warn
from lspnet.targets.base import Target

if TYPE_CHECKING:
    import pandas as pd


def prediction_table(trials: Trials, outputs: np.ndarray, target: Target) -> "pd.DataFrame":
    import pandas as pd

    spec = trials.spec
    columns: dict[str, Any] = {"trial": range(len(trials)), "file": trials.files.tolist()}
    if trials.subjects.any():
        columns["subject"] = trials.subjects.tolist()
    if np.isfinite(trials.onsets).any():
        columns["time"] = trials.onsets.round(6)
        columns["time_end"] = (trials.onsets + spec.n_times / spec.sfreq).round(6)
    if trials.target.n_outputs:
        columns["label"] = trials.target.shown(trials.y)
    columns["predicted"] = target.predicted(outputs)
    if spec.cleaning.reject:
        columns["rejected"] = np.concatenate([spec.cleaning.rejects(x) for x in trials.batches()])
        if n_rejected := columns["rejected"].sum():
            warn(f"{n_rejected} trials exceed data.reject. The column rejected marks them.")
    return pd.DataFrame(columns | target.output_columns(outputs))
