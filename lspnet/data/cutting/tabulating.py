"""Makes the table that has a row for each trial."""

from collections.abc import Sequence

import numpy as np

from lspnet.errors import UsageError, listing

from ..config import DataConfig, as_list
from ..names import column_key
from ..recording import Recording
from ..trials import OWN_COLUMNS, Table
from .epoching import Cut

Cuts = Sequence[tuple[Recording, Cut]]


def for_each_trial(ids: list[str] | str, cut: Cut) -> np.ndarray:
    return np.full(len(cut.x), ids) if isinstance(ids, str) else np.array(ids)[cut.origins]


def trial_table(
    cuts: Cuts, first_rows: Sequence[int], config: DataConfig
) -> tuple[Table, dict[str, str]]:
    """Return the table, and the column of each confound.

    ``first_rows`` says how many trials the input held before each recording.
    """
    parts = [_own_columns(*pair, first) for pair, first in zip(cuts, first_rows, strict=True)]
    table = {title: np.concatenate([part[title] for part in parts]) for title in parts[0]}
    if config.window:
        origins = [(i, origin) for i, (_, cut) in enumerate(cuts) for origin in cut.origins]
        table["group"] = np.unique(origins, axis=0, return_inverse=True)[1].ravel()
    keys = [key for recording, cut in cuts for key in (*recording.columns, *cut.events[0].columns)]
    titles = {key: f"{key}_" if key in OWN_COLUMNS else key for key in keys}
    for key, title in titles.items():
        table[title] = np.concatenate([_users_column(key, *pair) for pair in cuts])

    confounds, sizes = {}, [len(cut.labels) for _, cut in cuts]
    for kind in dict.fromkeys(kind for _, cut in cuts for kind in cut.equipment):
        values, ids = np.unique([c.equipment.get(kind, "") for _, c in cuts], return_inverse=True)
        if len(values) > 1:
            confounds[kind] = f"equipment: {kind}"
            table[confounds[kind]] = np.repeat(ids, sizes).astype(str)
    named = dict.fromkeys(as_list(config.columns) or [], "columns")
    for name, option in (
        named | dict.fromkeys(as_list(config.confounds) or [], "confounds")
    ).items():
        for recording, cut in cuts:
            if column_key(name) not in (known := [*recording.columns, *cut.events[0].columns]):
                raise UsageError(
                    f"data.{option} names {name}, which is no array or column of "
                    f"{recording.name}, of its events or of its participants. They have: "
                    f"{listing(known)}."
                )
        if option == "confounds":
            confounds[name] = titles[column_key(name)]
    return table, confounds


def _own_columns(recording: Recording, cut: Cut, first_row: int) -> Table:
    # Windows and trials of a continuous recording have no row of the user's, and are counted.
    return {
        "row": first_row + (cut.origins if recording.is_epoched else np.arange(len(cut.labels))),
        "subject": for_each_trial(recording.subjects or "", cut),
        "session": for_each_trial(recording.sessions or recording.name, cut),
        "file": for_each_trial(recording.name, cut),
        "onset": cut.onsets,
        "piece": cut.pieces,
    }


def _users_column(key: str, recording: Recording, cut: Cut) -> np.ndarray:
    if key in recording.columns:
        return for_each_trial(recording.columns[key], cut)
    return np.array([event.columns.get(key, "") for event in cut.events])
