"""The usual statistics of a night."""

import re
from collections.abc import Sequence

import numpy as np

from lspnet.data.meaning.sleep import STAGES, sleep_stage

_COARSE = re.compile(
    r"(?i)(a?sleep|n(on)?.?rem|(light|deep|slow.wave|active|quiet)(.sleep)?|sws|n?[1-4]([+/_-]n?[1-4])+)"
)


def stage_of(name: str) -> str:
    """Return the usual name of a stage, or else the name as it is."""
    return sleep_stage(name) or name


def are_sleep_stages(names: Sequence[str]) -> bool:
    """Wake must be named. Bare numbers do not do, because sets number the stages differently."""
    stages = set(map(stage_of, names))
    return "wake" in stages and any(map(_is_sleep, stages))


def _is_sleep(stage: str) -> bool:
    return stage != "wake" and (stage in STAGES or bool(_COARSE.fullmatch(stage)))


def night_statistics(
    names: np.ndarray, starts: np.ndarray, stops: np.ndarray, class_names: Sequence[str]
) -> dict[str, float]:
    """Return minutes, and the efficiency in per cent, from runs of stages that are in order.

    Gaps, and any class that is no stage, count as time in bed and neither as sleep nor as wake.
    Wake after sleep onset ends with the last epoch of sleep.
    """
    stages, minutes = np.array([stage_of(str(name)) for name in names]), (stops - starts) / 60
    is_asleep = np.array([_is_sleep(own) for own in stages])
    asleep, in_bed = minutes[is_asleep].sum(), (stops[-1] - starts[0]) / 60
    onset, rem = (np.r_[starts[own], np.nan][0] for own in (is_asleep, stages == "REM"))
    is_between = (starts > onset) & (stops < stops[is_asleep].max(initial=starts[0]))
    known = list(map(stage_of, class_names))
    found = {
        "time_in_bed": in_bed,
        "total_sleep_time": asleep,
        "sleep_efficiency": 100 * asleep / in_bed,
        "sleep_onset_latency": (onset - starts[0]) / 60,
        "rem_latency": (rem - onset) / 60,
        "wake_after_sleep_onset": minutes[is_between & (stages == "wake")].sum(),
        **{own: minutes[stages == own].sum() for own in (*STAGES, *known) if own in known},
        "unstaged": in_bed - asleep - minutes[stages == "wake"].sum(),
    }
    return {name: float(value) for name, value in found.items()}
