"""What a file tells of how it was recorded, before all files are made alike."""

import re
from collections.abc import Mapping, Sequence

from lspnet.errors import listing

from ..names import electrode_keys
from ..recording import Recording
from .channels import is_eeg_name

UNSTATED = "not stated"
_REFERENCE = re.compile(r"(?i)[ _-](REF|LE|AVG)$")
_CONSEQUENCES = {
    "unit": "Samples without a unit are taken as they are, and may be on another scale.",
    "reference": "Bring them to one reference, as preprocess.reference=average does.",
}


def equipment_of(recording: Recording, picks: Sequence[int], sfreq: float) -> dict[str, str]:
    """Add the rate, the channels and their reference to what the reader reported."""
    names, known = recording.names, recording.equipment
    suffixes = {match[1].upper() for i in picks if (match := _REFERENCE.search(names[i]))}
    units = {recording.units[i] for i in picks} if recording.units else set()
    good = [name for name in names if is_eeg_name(name) and name not in recording.bads]
    return {
        "file format": UNSTATED,
        **known,
        "sampling rate": f"{sfreq:.3g} Hz",
        "unit": " and ".join(sorted(unit or UNSTATED for unit in units)) or UNSTATED,
        "reference": " and ".join(sorted(suffixes)) or known.get("reference", UNSTATED),
        "set of channels": " ".join(sorted(electrode_keys(good))),
    }


def differences(equipment: Mapping[str, Mapping[str, str]]) -> list[str]:
    """Name the files whose unit or reference differs. ``equipment`` is that of each file."""
    texts = []
    for kind, consequence in _CONSEQUENCES.items():
        files: dict[str, list[str]] = {}
        for name, own in equipment.items():
            files.setdefault(own[kind], []).append(name)
        if len(files) > 1 and (kind != "unit" or any(UNSTATED in value for value in files)):
            kinds = "; ".join(f"{value} in {listing(names, 8)}" for value, names in files.items())
            texts.append(f"The files differ in their {kind}: {kinds}. {consequence}")
    return texts
