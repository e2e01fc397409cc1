"""The way in for trials that users hold: arrays, `Trials`, and one or several ``mne.Epochs``."""

from itertools import groupby
from typing import Any

import numpy as np

from lspnet.errors import UsageError, warn

from .config import DataConfig
from .cutting.assemble import assemble
from .cutting.conform import as_trial_array, conform
from .cutting.epoching import Cutter
from .meaning.units import OTHER_UNITS
from .readers.memory import from_mne, is_mne_object
from .recording import Event, Recording
from .trials import InputSpec, Trials

_ROUTINE = "converted from"  # which is exact, unlike resampling


def _state(epochs: Any) -> Any:
    info = epochs.info
    projectors = [
        (own["desc"], own["active"], own["data"]["data"].tobytes()) for own in info["projs"]
    ]
    settings = [info[key] for key in ("sfreq", "bads", "highpass", "lowpass", "custom_ref_applied")]
    settings += [epochs.baseline, epochs.detrend]
    return epochs.ch_names, epochs.times.tobytes(), settings, projectors


def _joined(parts: list[Any]) -> Any:
    import mne

    if len(parts) == 1:
        return parts[0]
    parts = [own if own.preload else own.copy().load_data() for own in parts]
    samples = np.concatenate([own.get_data() for own in parts])
    codes, first = np.concatenate([own.events[:, 2] for own in parts]), parts[0]
    events = np.c_[np.arange(len(codes)), 0 * codes, codes]
    joined = mne.EpochsArray(samples, first.info, events, first.tmin, proj=False)
    joined.baseline, joined._raw_sfreq = first.baseline, first._raw_sfreq
    joined.detrend = first.detrend
    return joined


def epochs_in(x: Any) -> list[Any]:
    """Return the Epochs in ``x``. scikit-learn's splitters hand them over one by one."""
    given = list(x) if isinstance(x, list | tuple) else [x]
    if not given or not is_mne_object(given[0]):
        return []
    import mne

    if not all(isinstance(own, mne.BaseEpochs) for own in given):
        raise UsageError("X must be epochs. For a continuous recording, use predict_recording.")
    with mne.use_log_level("error"):
        return [_joined(list(alike)) for _, alike in groupby(given, _state)]


def as_recording(trials: Trials) -> Recording:
    spec = trials.spec
    return Recording(
        trials.x[:],
        spec.sfreq,
        list(spec.ch_names),
        events=[Event("")] * len(trials),
        tmin=spec.tmin,
        name="X",
        sample_units=[spec.unit if kind not in OTHER_UNITS else "" for kind in spec.kinds],
        types=list(spec.kinds),
        preparation=spec.preparation,
        cleaning=spec.cleaning,
    )


def model_input(x: Any, spec: InputSpec) -> np.ndarray:
    """Bring trials to a model's channels, unit, preparation, rate and times."""
    if isinstance(x, Trials):
        recordings = [as_recording(x)]
    elif epochs := epochs_in(x):
        recordings = list(from_mne(epochs, DataConfig()))
    else:
        return conform(x, spec)
    cutter, parts = Cutter(DataConfig(), spec, needs_labels=False), []
    for recording in recordings:
        recording.name = "X"
        parts.append(cutter.cut(recording).x[:])
    for note in dict.fromkeys(note for own in recordings for note in own.notes):
        if not note.startswith(_ROUTINE):
            warn(f"X: {note}.")
    return as_trial_array(np.concatenate(parts))


def training_trials(x: Any) -> Trials | None:
    """Read Epochs as `Trials.from_epochs` does, and keep every one."""
    if isinstance(x, Trials) or not (epochs := epochs_in(x)):
        return x if isinstance(x, Trials) else None
    trials = assemble(from_mne(epochs, DataConfig()), DataConfig(), None, needs_labels=False)
    for text in trials.warnings:
        warn(text)
    return trials
