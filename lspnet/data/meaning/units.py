"""Units that files state, and amplitudes that stand apart where they do not."""

import re
from collections.abc import Mapping

import numpy as np

from lspnet.errors import listing

from ..recording import Recording
from ..trials import InputSpec

_VOLTS = {"V": 1.0, "mV": 1e-3, "µV": 1e-6, "nV": 1e-9}
_PREFIXES = {"": "V", "m": "mV", "milli": "mV", "n": "nV", "nano": "nV"}
# The factors that bring the usual signals of other sensors to the size of EEG in volts.
OTHER_UNITS = {"mag": 1e8, "grad": 1e6, "csd": 1e-2, "hbo": 10.0, "hbr": 10.0, "fnirs_od": 1e-3}
_APART = 100  # units differ a thousandfold, and seizures raise the amplitude up to fortyfold


def unit_named(text: str) -> str:
    """`uv` and `microvolts` become `µV`, and what is no voltage becomes empty."""
    match = re.fullmatch(r"(|m|milli|n|nano|u|μ|micro) ?v(olts?)?", text.strip().casefold())
    return _PREFIXES.get(match[1], "µV") if match else ""


def volts_in(unit: str) -> float:
    """Return how many volts it is, or one if it is unknown."""
    return _VOLTS.get(unit, 1.0)


def unit_in_title(title: str) -> str:
    """As in `C3 (uV)`."""
    match = re.search(r"[\[(](.+)[\])]$", title)
    return unit_named(match[1]) if match else ""


def convert(recording: Recording, unit: str) -> None:
    """Bring every channel whose unit is known to ``unit``."""
    own = recording.sample_units or []
    factors = np.array([_VOLTS[name] / _VOLTS[unit] if name else 1 for name in own], np.float64)
    if (factors != 1).any():
        recording.samples = recording.samples * factors[:, None]
        recording.notes.append(f"converted from {listing(sorted(set(own) - {'', unit}))} to {unit}")


def channel_amplitudes(x: np.ndarray, spec: InputSpec) -> dict[str, float]:
    with np.errstate(invalid="ignore"):
        spreads = np.median(x.std(-1, dtype=np.float64), 0)
    spreads = spreads * [OTHER_UNITS.get(kind, 1) for kind in spec.kinds]
    return {
        name: float(s) for name, s in zip(spec.ch_names, spreads, strict=True) if 0 < s < np.inf
    }


def _apart(sizes: Mapping[str, float]) -> dict[str, float]:
    usual = sorted(sizes.values())[(len(sizes) - 1) // 2] if sizes else 1
    return {name: s / usual for name, s in sizes.items() if not 1 / _APART < s / usual < _APART}


def odd_amplitudes(files: Mapping[str, Mapping[str, float]]) -> list[str]:
    """Name the files that stand apart from the study, and the channels that do from their file."""
    sizes = {name: float(np.median(list(own.values()))) for name, own in files.items() if own}
    channels = {f"{c} in {name}": r for name, own in files.items() for c, r in _apart(own).items()}
    return [
        f"The amplitude is far from that of the other {what}: "
        f"{listing((f'{name} ({ratio:.2g} times)' for name, ratio in odd.items()), 8)}. "
        "Check the unit and the electrodes."
        for what, odd in {"files": _apart(sizes), "channels": channels}.items()
        if odd
    ]
