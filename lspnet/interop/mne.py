"""From ``mne.Epochs`` to trials, and from images to ``mne.time_frequency.EpochsTFR``."""

from typing import Any

import mne
import numpy as np

from lspnet.data.cutting.conform import as_trial_array, same_rate
from lspnet.data.meaning.channels import mark_eeg_channels
from lspnet.data.positions import known_positions
from lspnet.data.readers.mne_formats import from_epochs
from lspnet.data.recording import numbered_channels
from lspnet.data.trials import InputSpec
from lspnet.errors import UsageError
from lspnet.stages.base import Layout


def is_epochs(x: Any) -> bool:
    return isinstance(x, mne.BaseEpochs)


def joined(x: Any) -> Any:
    """scikit-learn's splitters turn Epochs into a list of single epochs."""
    if not (isinstance(x, list | tuple) and len(x) and is_epochs(x[0])):
        return x
    samples = np.concatenate([epoch.get_data(verbose="error") for epoch in x])
    codes = np.concatenate([epoch.events[:, 2] for epoch in x])
    events = np.c_[np.arange(len(codes)), np.zeros_like(codes), codes]
    return mne.EpochsArray(samples, x[0].info, events, x[0].tmin, verbose="error")


def training_trials(x: Any, sfreq: float | None) -> tuple[np.ndarray, InputSpec]:
    """Of Epochs, the EEG channels that are not marked as bad."""
    if not is_epochs(x):
        if sfreq is None or not sfreq > 0:
            raise UsageError("An array has no sampling rate. Give sfreq in hertz, or mne.Epochs.")
        array = as_trial_array(x)
        return array, InputSpec(
            tuple(numbered_channels(array.shape[1])), float(sfreq), array.shape[2]
        )
    recording, rate = from_epochs(x), float(x.info["sfreq"])
    if sfreq and not same_rate(sfreq, rate):
        raise UsageError(
            f"sfreq is {sfreq:g} Hz, but the epochs have {rate:g} Hz. Leave sfreq out."
        )
    mark_eeg_channels(recording)
    picks = np.flatnonzero(recording.is_eeg or [])
    array = as_trial_array(recording.samples[:, picks])
    names, tmin = tuple(x.ch_names[i] for i in picks), float(x.times[0])
    return array, InputSpec(
        names, rate, array.shape[2], tmin, tuple(x.ch_names), array.shape[2], tmin
    )


def as_epochs_tfr(images: np.ndarray, grid: Layout, method: str, epochs: Any = None) -> Any:
    """Channel positions and events come from ``epochs``, as far as they still apply."""
    info = mne.create_info(list(grid.ch_names), 1 / grid.frame_step, "eeg")
    events = {}
    if epochs is not None:
        events = {"events": epochs.events, "event_id": epochs.event_id}
        if set(grid.ch_names) <= set(epochs.ch_names) and (montage := epochs.get_montage()):
            info.set_montage(montage, on_missing="ignore", verbose="error")
    return mne.time_frequency.EpochsTFRArray(
        info,
        images.astype(float),
        np.array(grid.times),
        np.array(grid.freqs),
        method=method,
        **events,
    )


def as_pattern(values: np.ndarray, layout: Layout, comment: str, n_trials: int) -> Any:
    """Return (channel, time) as an Evoked, and (channel, frequency, time) as an AverageTFR."""
    names = list(layout.ch_names)
    info = mne.create_info(names, 1 / (layout.frame_step or 1 / layout.sfreq), "eeg")
    if places := known_positions(names):
        montage = mne.channels.make_dig_montage(places, coord_frame="head")
        info.set_montage(montage, on_missing="ignore", verbose="error")
    if layout.kind == "signal":
        return mne.EvokedArray(values, info, layout.tmin, comment, n_trials, verbose="error")
    axes = np.array(layout.times), np.array(layout.freqs)
    return mne.time_frequency.AverageTFRArray(info, values, *axes, nave=n_trials, comment=comment)
