"""The names of the stages of sleep."""

import re

from .classes import is_missing

_UNSCORED = re.compile(r"(?i)u|uns|mt|art|.*(unscored|movement|art[ei]fact|stage \?).*")
STAGES = {
    "wake": r"w|wake|awake",
    "N1": r"n?1",
    "N2": r"n?2",
    "N3": r"n?[34]",  # the AASM joins the two deepest stages
    "REM": r"r|rem",
}


def sleep_stage(label: str) -> str | None:
    key = re.sub(r"sleep|stage|nrem|^s(?=\d)|[\s_]", "", label.casefold())
    return next((name for name, form in STAGES.items() if re.fullmatch(form, key)), None)


def is_unscored(label: str) -> bool:
    return is_missing(label) or bool(_UNSCORED.fullmatch(label))
