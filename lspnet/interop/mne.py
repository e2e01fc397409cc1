"""From ``mne.Epochs`` to trials, and from images to ``mne.time_frequency.EpochsTFR``."""

from typing import Any

import mne
import numpy as np
import pandas as pd

from lspnet.data.cutting.conform import as_trial_array, same_rate
from lspnet.data.entry import epochs_in, training_trials
from lspnet.data.positions import mne_info
from lspnet.data.recording import numbered_channels
from lspnet.data.trials import OWN_COLUMNS, InputSpec, Trials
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


def as_epochs_tfr(images: np.ndarray, grid: Layout, method: str, given: Any) -> Any:
    """Classes, metadata, positions and channel types come from the Epochs or `Trials` ``given``."""
    spec, labels = None, dict[str, Any]()
    if isinstance(given, Trials):
        spec, (levels, names) = given.spec, given.target.levels(given.y)
        columns = {"subject": given.subject_names, "session": given.sessions}
        columns |= {k: v for k, v in given.table.items() if k not in OWN_COLUMNS and ":" not in k}
        labels = {
            "events": np.c_[np.arange(len(levels)), 0 * levels, levels + 1],
            "event_id": {name: k + 1 for k, name in enumerate(names) if k in levels},
            "metadata": pd.DataFrame(
                columns | {given.target_name or "label": given.target.shown(given.y)}
            ),
        }
    info = mne_info(spec, grid.ch_names, 1 / grid.frame_step)
    if len(parts := epochs_in(given)) == 1:
        epochs = parts[0] if parts[0].preload else parts[0].copy().drop_bad(verbose="error")
        labels = {key: getattr(epochs, key) for key in ("events", "event_id", "metadata")}
        if set(grid.ch_names) <= set(epochs.ch_names):
            kinds = epochs.get_channel_types(list(grid.ch_names))
            info = (
                mne.create_info(list(grid.ch_names), info["sfreq"], kinds)
                if epochs.get_montage() or set(kinds) != {"eeg"}
                else info
            )
            if montage := epochs.get_montage():
                info.set_montage(montage, on_missing="ignore", verbose="error")
    axes = np.array(grid.times), np.array(grid.freqs)
    return mne.time_frequency.EpochsTFRArray(
        info, images.astype(float), *axes, method=method, **labels
    )


def as_average_tfr(
    values: np.ndarray,
    grid: Layout,
    comment: str,
    n_trials: int,
    spec: Any = None,
    method: Any = None,
) -> Any:
    info, axes = (
        mne_info(spec, grid.ch_names, 1 / grid.frame_step),
        (np.array(grid.times), np.array(grid.freqs)),
    )
    return mne.time_frequency.AverageTFRArray(
        info, values.astype(float), *axes, nave=n_trials, comment=comment, method=method
    )


def as_pattern(values: np.ndarray, layout: Layout, comment: str, n_trials: int) -> Any:
    """Return (channel, time) as an Evoked, and (channel, frequency, time) as an AverageTFR."""
    if layout.kind != "signal":
        return as_average_tfr(values, layout, comment, n_trials)
    info = mne_info(None, layout.ch_names, layout.sfreq)
    return mne.EvokedArray(values, info, layout.tmin, comment, n_trials, verbose="error")


def with_ascii_names(evoked: Any) -> Any:
    """Return it as a FIF file can hold it, with other letters than ASCII's as escapes."""

    def escaped(text: str) -> str:
        return text.encode("ascii", "backslashreplace").decode()

    evoked = evoked.copy().rename_channels(escaped, verbose="error")
    evoked.comment = evoked.comment.encode("latin-1", "backslashreplace").decode("latin-1")
    return evoked
