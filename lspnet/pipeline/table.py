"""The table of `lspnet predict`: a row for each trial, or for each window along a recording."""

from typing import TYPE_CHECKING, Any

import numpy as np

from lspnet.data.trials import Trials
from lspnet.errors import warn

if TYPE_CHECKING:
    import pandas as pd


def prediction_table(
    trials: Trials, probabilities: np.ndarray, class_names: list[str]
) -> "pd.DataFrame":
    import pandas as pd

    spec = trials.spec
    columns: dict[str, Any] = {"trial": range(len(trials)), "file": trials.files.tolist()}
    if trials.subjects.any():
        columns["subject"] = trials.subjects.tolist()
    if np.isfinite(trials.onsets).any():
        columns["time"] = trials.onsets.round(6)
        columns["time_end"] = (trials.onsets + spec.n_times / spec.sfreq).round(6)
    if trials.class_names:
        columns["label"] = [trials.class_names[label] if label >= 0 else "" for label in trials.y]
    columns["predicted"] = [class_names[best] for best in probabilities.argmax(1)]
    if spec.cleaning.reject:
        columns["rejected"] = np.concatenate([spec.cleaning.rejects(x) for x in trials.batches()])
        if n_rejected := columns["rejected"].sum():
            warn(f"{n_rejected} trials exceed data.reject. The column rejected marks them.")
    for name, column in zip(class_names, probabilities.T, strict=True):
        columns[f"p_{name}"] = column.astype(float)
    return pd.DataFrame(columns)
