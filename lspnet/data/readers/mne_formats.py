"""EDF, BDF, GDF, BrainVision, EEGLAB and FIF, through MNE."""

import gzip
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from lspnet.errors import UsageError

from ..config import DataConfig
from ..limits import check_expansion, check_size
from ..names import find_channels
from ..recording import Event, Recording
from .matlab import check_matlab_size

SUFFIXES = (".edf", ".bdf", ".gdf", ".vhdr", ".set", ".fif", ".fif.gz")
_BRAIN_TYPES = ("eeg", "seeg", "ecog", "dbs", "csd")
_TRUNCATION_WARNINGS = ("does not match the file size", "Invalid tag")


def read(path: Path, config: DataConfig) -> Recording:
    import mne

    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
        warnings.simplefilter("always")
        content = _open(path, config)
        if any(text in str(w.message) for w in caught for text in _TRUNCATION_WARNINGS):
            raise UsageError(
                f"{path} is truncated: its length does not match its header. Copy it again, or "
                "read what is left with MNE and save that."
            )
        is_raw = isinstance(content, mne.io.BaseRaw)
        n_samples = content.n_times if is_raw else len(content.events) * len(content.times)
        check_size(path, 8 * len(content.ch_names) * int(n_samples))
        return from_raw(content, config.marker) if is_raw else from_epochs(content)


def _open(path: Path, config: DataConfig) -> Any:
    import mne

    suffix = path.suffix.lower()
    if suffix in (".edf", ".bdf"):
        reader = mne.io.read_raw_edf if suffix == ".edf" else mne.io.read_raw_bdf
        try:
            return reader(path, infer_types=True, encoding=config.encoding or "utf8")
        except Exception as error:
            if "invalid byte" not in str(error):
                raise
            return reader(path, infer_types=True, encoding="latin1")
    if suffix == ".set":
        check_matlab_size(path)
        try:
            return mne.io.read_raw_eeglab(path)
        except TypeError:  # MNE's way of saying that the file holds trials
            return mne.read_epochs_eeglab(path)
    if suffix == ".gz":
        with gzip.open(path) as packed:  # the size in its trailer is only kept modulo 4 GB
            while packed.read(2**26):
                check_expansion(path, packed.tell())
    if suffix in (".fif", ".gz"):
        try:
            return mne.io.read_raw_fif(path)
        except ValueError:
            return mne.read_epochs(path, preload=False)
    return mne.io.read_raw_gdf(path) if suffix == ".gdf" else mne.io.read_raw_brainvision(path)


def _brain_channels(instance: Any) -> list[bool]:
    types = instance.get_channel_types()
    good = [name not in instance.info["bads"] for name in instance.ch_names]
    brain = [kind in _BRAIN_TYPES and ok for kind, ok in zip(types, good, strict=True)]
    return brain if any(brain) else [kind != "stim" for kind in types]


def from_raw(raw: Any, trigger: str | None = None) -> Recording:
    """Events come from the annotations, or else from a trigger channel."""
    samples, sfreq = raw.get_data(), float(raw.info["sfreq"])
    events = [
        Event(str(a["description"]).strip(), None, a["onset"] - raw.first_time, a["duration"])
        for a in raw.annotations
        if not a["description"].startswith("New Segment")
    ]
    is_eeg = _brain_channels(raw)
    triggers = [i for i, kind in enumerate(raw.get_channel_types()) if kind == "stim"]
    if trigger:
        triggers = find_channels([trigger], raw.ch_names, "data.marker")
        events, is_eeg[triggers[0]] = [e for e in events if e.marks_bad_data], False
    if triggers and all(event.marks_bad_data for event in events):
        # Neuromag's summed channel wins over its single bits.
        summed = [i for i in triggers if raw.ch_names[i] in ("STI 014", "STI101")]
        codes = np.nan_to_num(samples[(summed or triggers)[0]]).round().astype(np.int64)
        if raw.filenames[0] and str(raw.filenames[0]).lower().endswith(".bdf"):
            codes &= 0xFFFF  # BioSemi's higher bits report the amplifier's state
        values, counts = np.unique(codes, return_counts=True)
        idle = 0 if 0 in values else values[counts.argmax()]
        onsets = np.flatnonzero((codes != idle) & (np.diff(codes, prepend=idle) != 0))
        events += [Event(str(codes[i]), None, i / sfreq) for i in onsets]
    return Recording(samples, sfreq, list(raw.ch_names), is_eeg, events)


def from_epochs(epochs: Any) -> Recording:
    samples = epochs.get_data(verbose="error")
    names = {code: name for name, code in epochs.event_id.items()}
    return Recording(
        samples,
        float(epochs.info["sfreq"]),
        list(epochs.ch_names),
        _brain_channels(epochs),
        [Event(names[code], str(code)) for code in epochs.events[:, 2]],
        tmin=float(epochs.times[0]),
        class_order=list(epochs.event_id),
    )
