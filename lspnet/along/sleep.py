"""The usual statistics of a night."""

from collections.abc import Sequence

import numpy as np

from lspnet.data.meaning.sleep import STAGES, sleep_stage


def are_sleep_stages(names: Sequence[str]) -> bool:
    """Wake must be named. Bare numbers do not do, because sets number the stages differently."""
    stages = {sleep_stage(name) for name in names}
    return "wake" in stages and len(stages - {None}) > 1


def night_statistics(names: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> dict[str, float]:
    """Return minutes, and the efficiency in per cent, from runs of stages that are in order.

    Time without a stage counts as time in bed, and neither as sleep nor as wake.
    """
    stages = np.array([sleep_stage(str(name)) or "" for name in names])
    minutes, is_asleep = (stops - starts) / 60, ~np.isin(stages, ["wake", ""])
    asleep, in_bed = minutes[is_asleep].sum(), (stops[-1] - starts[0]) / 60
    onset, rem = (np.r_[starts[own], np.nan][0] for own in (is_asleep, stages == "REM"))
    is_between = (starts > onset) & (stops < stops[is_asleep].max(initial=starts[0]))
    found = {
        "time_in_bed": in_bed,
        "total_sleep_time": asleep,
        "sleep_efficiency": 100 * asleep / in_bed,
        "sleep_onset_latency": (onset - starts[0]) / 60,
        "rem_latency": (rem - onset) / 60,
        "wake_after_sleep_onset": minutes[is_between & (stages == "wake")].sum(),
        **{stage: minutes[stages == stage].sum() for stage in STAGES},
    }
    return {name: float(value) for name, value in found.items()}
