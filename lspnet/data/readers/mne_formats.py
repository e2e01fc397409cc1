"""EDF, BDF, GDF, BrainVision, EEGLAB, FIF and the other formats that MNE reads."""

import gzip
import re
import warnings
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from lspnet.errors import UsageError

from ..config import DataConfig
from ..limits import GB, check_expansion, check_size
from ..meaning.events import EVENTS_PAST_THE_END, role_by_name, trigger_events
from ..meaning.units import OTHER_UNITS, unit_named
from ..names import column_key, electrode_keys, find_channels
from ..preparation import first_rate, stated_by
from ..recording import Event, LazySamples, Recording, as_label
from . import bci2000, edf, eeglab
from .matlab import check_matlab_size
from .study import ID_TITLES

FOLDER_SUFFIXES = (".mff", ".mefd", ".ds")
SUFFIXES = (
    *(".edf", ".bdf", ".gdf", ".vhdr", ".set", ".fif", ".fif.gz", ".ahdr", ".cnt", ".cdt", ".lay"),
    *(".nedf", ".nxe", ".ns3", ".sqd", ".con", ".snirf", *FOLDER_SUFFIXES),
)
# Other files end like these too, so in a folder they must show what they are.
SHARED_SUFFIXES = (".eeg", ".dat", ".data", ".raw", ".bin", ".hdr", ".asc")
_BRAIN_TYPES = ("eeg", "seeg", "ecog", "dbs", *OTHER_UNITS, "fnirs_cw_amplitude")
_CONVERTED_IN_EDF = ("µV", "uV", "\x83\xcaV", "mV")  # MNE leaves other spellings as they are
_MOST_STRAY = 2  # annotations, beside a channel with many triggers
_SHORTEST_GAP = 0.1  # seconds between real events
_TRIGGER_NAMES = ("marker", "markervalueint", "trig", "trigger", "stimuluscode")


def shows_its_format(path: Path) -> bool:
    """Nihon Kohden, BCI2000, Curry, Nicolet or EGI's simple binary."""
    with path.open("rb") as file:
        start = file.read(9)
    return {
        ".eeg": start.startswith((b"EEG-", b"QI-")),
        ".dat": bci2000.is_bci2000(path) or path.with_suffix(".dap").exists(),
        ".data": path.with_suffix(".head").exists(),
        ".raw": start[:3] == bytes(3) and start[3:5] in (b"\2\7", b"\4\7", b"\6\7"),
    }.get(path.suffix.lower(), False)


def read(path: Path, config: DataConfig) -> Recording:
    import mne

    header = edf.read_header(path) if path.suffix.lower() in (".edf", ".bdf") else None
    if header and all(header.is_annotation):
        raise UsageError(
            f"{path} holds annotations and no signal. Give the recording in data.path, and this "
            "file in data.events_file."
        )
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
        warnings.simplefilter("always")
        content = _open(path, config, header)
        if any("Invalid tag" in str(warning.message) for warning in caught):
            raise UsageError(
                f"{path} is truncated: its length does not match its header. Copy it again, or "
                "read what is left with MNE and save that."
            )
        is_raw = isinstance(content, mne.io.BaseRaw)
        n_samples = content.n_times if is_raw else len(content.events) * len(content.times)
        n_bytes = 8 * len(content.ch_names) * int(n_samples)
        # MNE brings slower signals to the common rate anew in each piece, with errors at its ends.
        is_uneven = header is not None and header.has_several_rates
        is_lazy = config.in_pieces and is_raw and not (is_uneven and n_bytes < GB // 2)
        if not is_lazy:
            check_size(path, n_bytes)
        if is_raw:
            recording = from_raw(content, config.marker, header, is_lazy)
            recording.options_used |= {"encoding"} if header else set()
            if any(re.match(r"Omitted \d+ annot", str(warning.message)) for warning in caught):
                recording.notes.append(EVENTS_PAST_THE_END)
            return recording
        recording = from_epochs(content)
    if path.suffix.lower() == ".set":
        recording.events = eeglab.epoch_events(path) or recording.events
        recording.class_order = []
    return recording


def _open(path: Path, config: DataConfig, header: edf.Header | None) -> Any:
    import mne

    suffix = path.suffix.lower()
    if header:

        def reader(encoding: str) -> Any:
            read_raw = mne.io.read_raw_edf if suffix == ".edf" else mne.io.read_raw_bdf
            file = edf.for_mne(header)
            return read_raw(file, infer_types=True, encoding=encoding, preload=file != path)

        try:
            return reader(config.encoding or "utf8")
        except Exception as error:
            if "invalid byte" not in str(error):
                raise
            return reader("latin1")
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
    if suffix == ".dat" and bci2000.is_bci2000(path):
        return bci2000.read_raw(path)
    if suffix == ".data":
        return mne.io.read_raw_nicolet(path, "eeg")
    return mne.io.read_raw_egi(path) if suffix == ".raw" else mne.io.read_raw(path)


def _brain_channels(instance: Any) -> list[bool]:
    types = instance.get_channel_types()
    good = [name not in instance.info["bads"] for name in instance.ch_names]
    brain = [kind in _BRAIN_TYPES and ok for kind, ok in zip(types, good, strict=True)]
    others = [kind != "stim" and ok for kind, ok in zip(types, good, strict=True)]
    return next((own for own in (brain, others) if any(own)), [kind != "stim" for kind in types])


def _units(instance: Any) -> list[str]:
    """MNE converts to volts from these units, and takes samples in any other to be in volts."""
    stated = getattr(instance, "_orig_units", None) or {}
    return [stated.get(name, "V").replace("n/a", "") for name in instance.ch_names]


def _describe(recording: Recording, instance: Any) -> Recording:
    """Add what the header says of the channels."""
    info, units = instance.info, _units(instance)
    recording.units, recording.equipment, recording.bads = units, _settings(info), [*info["bads"]]
    recording.types = types = instance.get_channel_types()
    recording.typed = [kind in _BRAIN_TYPES[1:] for kind in types]  # EEG is what MNE assumes
    pairs = zip(units, types, strict=True)
    recording.sample_units = [
        "V" * (bool(unit_named(u)) and t not in OTHER_UNITS) for u, t in pairs
    ]
    recording.preparation = stated_by(instance, recording.samples)
    recording.has_pending_projectors = not all(own["active"] for own in info["projs"])
    places = (channel["loc"][:3] for channel in info["chs"])
    located = zip(electrode_keys(instance.ch_names), places, strict=True)
    recording.positions = {key: xyz for key, xyz in located if 0 < np.linalg.norm(xyz) < np.inf}
    return recording


def annotation_events(annotations: Any, first_time: float) -> list[Event]:
    return [
        Event(
            re.sub(r"^(-?\d+)\.0$", r"\1", str(a["description"]).strip()),
            onset=a["onset"] - first_time,
            duration=float(np.nan_to_num(a["duration"])),
        )
        for a in annotations
    ]


def as_annotations(spans: list[tuple[float, float, str]]) -> Any:
    """Return ``mne.Annotations`` for starts, ends and names."""
    import mne

    starts, stops, names = ([span[index] for span in spans] for index in range(3))
    return mne.Annotations(starts, np.subtract(stops, starts), names)  # type: ignore[arg-type]


def later_parts(path: Path) -> set[Path]:
    """Return the files that MNE reads along with the first part of a split FIF."""
    import mne

    try:
        return {Path(f).resolve() for f in mne.io.read_raw_fif(path, verbose="error").filenames[1:]}
    except ValueError:  # epochs do not tell their parts, which MNE numbers
        stem = re.escape(path.stem).replace("split\\-01", r"split-(?!01)\d+")
        form = stem if "split-01" in path.stem else stem + r"-\d+"
        return {p.resolve() for p in path.parent.glob("*.fif") if re.fullmatch(form, p.stem)}


def _settings(info: Any) -> dict[str, str]:
    found = {"filter setting": f"{info['highpass']:.2g} to {info['lowpass']:.2g} Hz"}
    return found | ({"reference": "changed in MNE"} if info["custom_ref_applied"] else {})


def from_raw(
    raw: Any, trigger: str | None = None, header: edf.Header | None = None, is_lazy: bool = False
) -> Recording:
    """Events come from the annotations, or else from a trigger channel."""
    sfreq = float(raw.info["sfreq"])
    samples = LazySamples(raw) if is_lazy else raw.get_data()
    recording = Recording(samples, sfreq, list(raw.ch_names), _brain_channels(raw))
    _describe(recording, raw).first_time = raw.first_time
    if date := raw.info["meas_date"]:
        recording.start = date + timedelta(seconds=raw.first_time)
    if header:
        signals = [index for index, skip in enumerate(header.is_annotation) if not skip]
        signals = signals if len(signals) == len(raw.ch_names) else []
        recording.labels = [header.labels[index] for index in signals]
        if header.has_several_rates:
            sizes = [header.signal_bytes[index] for index in signals]
            recording.rates = [sfreq * size / max(sizes) for size in sizes]
        for index, unit in enumerate(header.units[index] for index in signals):
            if unit not in _CONVERTED_IN_EDF and recording.units and recording.sample_units:
                recording.units[index] = recording.sample_units[index] = unit_named(unit)
    if header and header.is_discontinuous:  # MNE joins the records, and leaves the events behind
        starts, events = edf.read_annotations(header, None)
        recording.set_clock(edf.clock_of(header, starts, sfreq, raw.n_times))
        recording.events += recording.placed(events)
    else:
        recording.events = annotation_events(raw.annotations, raw.first_time)
    others = [e for e in recording.events if e.role != "class" or role_by_name(e.label) != "class"]
    if trigger or len(others) == len(recording.events):
        recording.events = others + _from_trigger(raw, recording, trigger, header)
    elif len(recording.events) - len(others) <= _MOST_STRAY:
        stray = [event for event in recording.events if event not in others]
        found = (
            [] if any(e.duration for e in stray) else _from_trigger(raw, recording, None, header)
        )
        if len(found) > 2 * _MOST_STRAY:
            recording.notes.append("its few annotations were taken for notes beside the triggers")
            recording.events = others + [replace(e, role="note") for e in stray] + found
    return recording


def _from_trigger(
    raw: Any, recording: Recording, trigger: str | None, header: edf.Header | None
) -> list[Event]:
    names = recording.names
    if trigger:
        channels = find_channels([trigger], names, "data.marker")
        recording.options_used.add("marker")
        assert recording.is_eeg
        recording.is_eeg[channels[0]] = False
    else:
        typed = [i for i, kind in enumerate(raw.get_channel_types()) if kind == "stim"]
        channels = typed or [i for i, name in enumerate(names) if name.lower() in _TRIGGER_NAMES]
        # Neuromag's summed channel wins over its single bits.
        channels.sort(key=lambda i: names[i] not in ("STI 014", "STI101"))
    for channel in channels:
        values = np.nan_to_num(recording.samples[channel])
        # MNE converts a channel that it takes for EEG from microvolts to volts.
        codes = (values * (1e6 if abs(values).max() < 0.5 else 1)).round().astype(np.int64)
        if str(header.path if header else raw.filenames[0]).lower().endswith(".bdf"):
            codes &= 0xFFFF  # BioSemi's higher bits report the amplifier's state
        if events := trigger_events(codes, raw.info["sfreq"]):
            return events
    return []


def _starts(epochs: Any) -> np.ndarray | None:
    """Return the seconds of each epoch in its recording. Those made from arrays have none."""
    seconds = epochs.events[:, 0] / first_rate(epochs)
    is_cut = type(epochs).__name__ in ("Epochs", "EpochsFIF")
    are_real = len(seconds) > 1 and np.median(np.diff(np.sort(seconds))) >= _SHORTEST_GAP
    return seconds + epochs.times[0] if is_cut and are_real else None


def from_epochs(epochs: Any) -> Recording:
    samples = epochs.get_data(verbose="error")
    names = {code: name for name, code in epochs.event_id.items()}
    recording = Recording(
        samples,
        float(epochs.info["sfreq"]),
        list(epochs.ch_names),
        _brain_channels(epochs),
        [Event(names[code], str(code)) for code in epochs.events[:, 2]],
        tmin=float(epochs.times[0]),
        starts=_starts(epochs),
        class_order=list(epochs.event_id),
        columns={
            column_key(str(title)): [as_label(value) for value in values]
            for title, values in ({} if epochs.metadata is None else epochs.metadata).items()
        },
    )
    for kind in ("subject", "session"):
        titles = (title for title in ID_TITLES[kind] if title in recording.columns)
        setattr(recording, f"{kind}s", recording.columns.get(next(titles, "")))
    return _describe(recording, epochs)
