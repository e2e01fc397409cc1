"""Sets aside the first trials of each held-out subject or session, to adapt the model."""

from typing import NamedTuple

import numpy as np

from lspnet.errors import LABEL_IS_PERSONAL, UsageError
from lspnet.grouping import is_pure, numbered

from .config import EvaluationConfig
from .grouped import GroupedTrials
from .overlap import Overlap
from .units import unit_ids


class NewSubject(NamedTuple):
    first: np.ndarray  # rows, in recorded order
    tested: np.ndarray


def people_of(trials: GroupedTrials, config: EvaluationConfig) -> np.ndarray:
    """Whom a calibration serves: a subject, or under cross_session one session of a subject."""
    by_session = [trials.sessions] if config.name == "cross_session" else []
    return numbered(trials.subjects, *by_session)


def label_is_personal(trials: GroupedTrials) -> bool:
    return trials.unit == "subject" or (
        len(set(trials.subjects)) > 1 and bool(is_pure(trials.subjects, trials.y).all())
    )


def new_subjects(
    trials: GroupedTrials, config: EvaluationConfig, held_out: np.ndarray, overlap: Overlap
) -> list[NewSubject]:
    """Trials that share samples or a unit with the first ones are not tested either."""
    people, units, size = people_of(trials, config), unit_ids(trials), config.calibration_sizes[-1]
    units = trials.atoms if trials.is_along and trials.atoms is not None else units
    trials.target.require_classes("evaluation.calibration", "Leave it out.")
    if label_is_personal(trials) or is_pure(people, trials.y).all():
        raise UsageError(f"evaluation.calibration does not apply. {LABEL_IS_PERSONAL}")
    _, starts, file_of_row = np.unique(trials.files, return_index=True, return_inverse=True)
    order = np.lexsort((np.nan_to_num(trials.onsets), starts[file_of_row]))
    found = []
    for person in np.unique(people[held_out]):
        first, rest = np.split(order[people[order] == person], [size])
        if config.calibration == "all":
            if len(set(trials.y[first])) < 2:
                raise UsageError(
                    f"Subject {trials.subjects[first[0]]} has one class, which centring would take "
                    "away. Leave them out with data.subjects, or leave out evaluation.calibration."
                )
            found.append(NewSubject(first, np.sort(first)))
            continue
        tested = overlap.apart_from(np.sort(rest[~np.isin(units[rest], units[first])]), first)
        if not len(tested):
            who = f"subject {trials.subjects[first[0]] or 1}"
            who += f", session {trials.sessions[first[0]]}," * (config.name == "cross_session")
            why = f", and a {trials.unit} stays whole" * (trials.unit != "trial")
            raise UsageError(
                f"evaluation.calibration={size} leaves {who} no trial to test: there are "
                f"{len(first) + len(rest)}{why}. Lower it, or leave them out with data.subjects."
            )
        found.append(NewSubject(first, tested))
    return found
