"""MNE objects and arrays that are already in memory, as recordings."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lspnet.errors import UsageError

from ..config import DataConfig
from ..meaning.classes import name_codes
from ..meaning.ids import session_of, subjects_of
from ..recording import Recording, as_label
from . import arrays, mne_formats
from .reading import apply_rules


def is_mne_object(source: Any) -> bool:
    return hasattr(source, "info") and hasattr(source, "get_data")


def from_mne(
    source: Any, config: DataConfig, subjects: Any = None, sessions: Any = None
) -> Iterator[Recording]:
    """Read Raw or Epochs, or a list of them. Ids are for all, each object or each epoch."""
    instances = list(source) if isinstance(source, list | tuple) else [source]
    if not instances or not all(map(is_mne_object, instances)):
        raise UsageError(
            f"A {type(source).__name__} cannot be read here. Give a path, mne.io.Raw or "
            "mne.Epochs. For an array, use Trials.from_arrays or the model's predict_proba."
        )
    recordings = [_recording(instance, config) for instance in instances]
    names = [_name(instance) for instance in instances]
    named = subjects_of(names, "", config.subject_pattern)[0]
    for number, (recording, name) in enumerate(zip(recordings, names, strict=True), 1):
        recording.name = name if names.count(name) == 1 else f"{name} {number}"
        recording.subjects = recording.subjects or named.get(name)
        recording.sessions = recording.sessions or session_of(name)
        recording.options_used.add("subject_pattern")
    for role, ids in {"subjects": subjects, "sessions": sessions}.items():
        if ids is not None:
            for recording, own in zip(recordings, _shared_out(role, ids, recordings), strict=True):
                setattr(recording, role, own)
    return (apply_rules(recording, config) for recording in recordings)


def _recording(instance: Any, config: DataConfig) -> Recording:
    import mne

    with mne.use_log_level("error"):
        if isinstance(instance, mne.io.BaseRaw):
            return mne_formats.from_raw(instance, config.marker, is_lazy=config.in_pieces)
        if isinstance(instance, mne.BaseEpochs):  # reading lazy epochs drops the bad ones in place
            return mne_formats.from_epochs(instance if instance.preload else instance.copy())
    raise UsageError(f"A {type(instance).__name__} has no trials. Give mne.io.Raw or mne.Epochs.")


def _name(instance: Any) -> str:
    files = getattr(instance, "filenames", None) or [getattr(instance, "filename", None)]
    return Path(files[0]).name if files[0] else "epochs" if hasattr(instance, "events") else "raw"


def _shared_out(role: str, given: Any, recordings: Sequence[Recording]) -> list[Any]:
    ids = [as_label(value) for value in np.ravel(given)]
    counts = [len(r.samples) if r.is_epoched else 1 for r in recordings]
    if len(ids) in (1, len(recordings)):
        return ids * (len(recordings) // len(ids))
    if len(ids) != sum(counts):
        raise UsageError(
            f"There are {len(ids)} {role} for {sum(counts)} epochs in {len(recordings)} object(s). "
            "Give one id for all, one for each object, or one for each epoch that was not dropped."
        )
    return [part.tolist() for part in np.split(np.array(ids), np.cumsum(counts)[:-1])]


def from_arrays(config: DataConfig, **named: Any) -> Iterator[Recording]:
    """Read the arrays that an .npz would hold."""
    given = {
        name: np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)
        for name, value in named.items()
        if value is not None
    }
    recording = arrays.from_arrays(given, Path("the input"), config)
    recording.name = "arrays"
    name_codes(recording)
    return iter([apply_rules(recording, config)])
