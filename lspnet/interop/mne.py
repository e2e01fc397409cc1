"""From ``mne.Epochs`` to trials, and from images to ``mne.time_frequency.EpochsTFR``."""

from typing import Any

import mne
import numpy as np

from lspnet.data.cutting.conform import as_trial_array, same_rate
from lspnet.data.entry import epochs_in, training_trials
from lspnet.data.positions import known_positions
from lspnet.data.recording import numbered_channels
from lspnet.data.trials import InputSpec
from lspnet.errors import UsageError
from lspnet.stages.base import Layout


def trials_to_fit(x: Any, sfreq: float | None) -> tuple[np.ndarray, InputSpec]:
    if trials := training_trials(x):
        if sfreq and not same_rate(sfreq, trials.spec.sfreq):
            raise UsageError(
                f"sfreq is {sfreq:g} Hz, but the epochs have {trials.spec.sfreq:g} Hz. Leave sfreq "
                "out."
            )
        return trials.x[:], trials.spec
    if sfreq is None or not sfreq > 0:
        raise UsageError("An array has no sampling rate. Give sfreq in hertz, or mne.Epochs.")
    array = as_trial_array(x)
    return array, InputSpec(tuple(numbered_channels(array.shape[1])), float(sfreq), array.shape[2])


def event_codes(x: Any) -> np.ndarray | None:
    """Return those of the epochs that are left once MNE has dropped the bad ones."""
    kept = [own if own.preload else own.copy().drop_bad(verbose="error") for own in epochs_in(x)]
    return np.concatenate([own.events[:, 2] for own in kept]) if kept else None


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
