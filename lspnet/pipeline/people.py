"""From a table of windows to a decision for each person, and to risks at a prevalence."""

from typing import TYPE_CHECKING

import numpy as np

from lspnet.along.decisions import at_prevalence
from lspnet.errors import UsageError

from .fitted import Fitted

if TYPE_CHECKING:
    import pandas as pd


def by_person(table: "pd.DataFrame", model: Fitted) -> "pd.DataFrame":
    """Average each person's windows, but for those that are rejected or hold no usable EEG."""
    target, operating = model.target, model.along.operating
    names = (
        table.subject.where(table.subject != "", table.file) if "subject" in table else table.file
    )
    is_used = ~np.asarray(table.get("rejected", False)) & (
        table.get("bad_channels", names) != "all"
    )
    groups = table[is_used].groupby(names[is_used].rename("subject"), sort=False)
    titles = list(target.output_columns(np.zeros((0, target.n_outputs)))) or ["predicted"]
    outputs, people = groups[titles].mean().to_numpy(), groups.size().rename("n_windows").to_frame()
    if "label" in table and groups.label.nunique().max() == 1:
        people["label"] = groups.label.first()
    people = people.assign(predicted=target.predicted(outputs), **target.output_columns(outputs))
    people = people.assign(**operating.columns(people, True) if operating else {})
    return people.reindex(names.drop_duplicates().rename("subject")).reset_index()


def with_risk(
    table: "pd.DataFrame", model: Fitted, prevalence: float, is_balanced: bool
) -> "pd.DataFrame":
    model.target.require_classes("prevalence", "Leave it out.")
    names, operating = model.target.class_names, model.along.operating
    if not 0 < prevalence < 1 or not is_balanced or not (operating or len(names) == 2):
        raise UsageError(
            "prevalence takes a share between 0 and 1. It needs a model that weights the classes "
            "equally, and of more than two classes, one that was trained with evaluation.positive."
        )
    risks = table[f"p_{operating.positive if operating else names[1]}"].to_numpy()
    return table.assign(risk=at_prevalence(risks, 1 / len(names), prevalence))
