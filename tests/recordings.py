"""Writers of small recordings, in the shapes that devices and public sets have."""

import struct
from pathlib import Path

import mne
import numpy as np
import scipy.io

from lspnet.data.config import DataConfig
from lspnet.data.loading import load_trials

RATE = 64
ONSETS = 1 + 2 * np.arange(10)
SIDES = ["left", "right"] * 5


def load(path, **options):
    if not {"tmax", "window"} & set(options):
        options["tmax"] = 1
    return load_trials(DataConfig(path=str(path), **options))


def counts(trials):
    return trials.summary()["class_counts"]


def ramp(n_channels=2, seconds=22):
    """Every sample tells its own number, so that a trial shows where it was cut."""
    return np.arange(seconds * RATE) + 2000.0 * np.arange(n_channels)[:, None]


def noise(n_channels=2, seconds=22, seed=0):
    return 100 * np.random.default_rng(seed).standard_normal((n_channels, seconds * RATE))


def first_samples(trials, unit=1.0):
    return (trials.x[:][:, 0, 0] / unit).round().astype(int).tolist()


def sides():
    return [(onset, 0, side) for onset, side in zip(ONSETS, SIDES, strict=True)]


def write_edf(path, samples, names=("C3", "C4"), events=(), starts=None, n_records=None):
    """Records of a second, in microvolts. With ``starts``, their times, it is EDF+D."""
    n = samples.shape[1] // RATE if len(names) else 1
    times = range(n) if starts is None else starts
    notes = [f"+{time}\x14\x14\0" for time in times]
    notes[0] += "".join(f"+{a}\x15{b}\x14{text}\x14\0" for a, b, text in events)
    width = len(notes[0].encode()) // 2 + 8
    k = len(names) + 1
    fields = [
        ("0", 8),
        ("X X X X", 80),
        ("Startdate X X X X", 80),
        ("01.01.20", 8),
        ("00.00.00", 8),
    ]
    fields += [(256 * (k + 1), 8), ("EDF+C" if starts is None else "EDF+D", 44)]
    fields += [(n_records or n, 8), (int(k > 1), 8), (k, 4)]
    fields += [(name, 16) for name in (*names, "EDF Annotations")]
    for value, size in (("", 80), ("uV", 8), *[(-32768, 8), (32767, 8)] * 2, ("", 80)):
        fields += [(value, size)] * k
    fields += [(RATE, 8)] * (k - 1) + [(width, 8)] + [("", 32)] * k
    content = "".join(str(value).ljust(size) for value, size in fields).encode()
    for index, note in enumerate(notes):
        content += samples[:, index * RATE : (index + 1) * RATE].astype("<i2").tobytes()
        content += note.encode().ljust(2 * width, b"\0")
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(content)
    return path


def write_fif(path, samples, names=("C3", "C4"), events=(), types="eeg"):
    raw = mne.io.RawArray(samples, mne.create_info(list(names), RATE, types), verbose="error")
    if len(events):
        raw.set_annotations(mne.Annotations(*zip(*events, strict=True)))
    raw.save(path, verbose="error")
    return path


def write_brainvision(path, samples, events):
    stem = Path(path).with_suffix("")
    samples.T.astype("<f4").tofile(f"{stem}.eeg")
    files = f"Codepage=UTF-8\nDataFile={stem.name}.eeg\n"
    marks = [
        f"Mk{i}={kind},{text},{1 + round(at * RATE)},1,0"
        for i, (at, kind, text) in enumerate(events, 1)
    ]
    Path(f"{stem}.vmrk").write_text(
        f"Brain Vision Data Exchange Marker File, Version 1.0\n[Common Infos]\n{files}"
        "[Marker Infos]\n" + "\n".join(marks) + "\n"
    )
    Path(path).write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\n{files}"
        f"MarkerFile={stem.name}.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\n"
        "NumberOfChannels=2\nSamplingInterval=15625\n[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n"
        "[Channel Infos]\nCh1=C3,,1,uV\nCh2=C4,,1,uV\n"
    )
    return path


def structs(**columns):
    rows = np.empty(len(next(iter(columns.values()))), [(name, object) for name in columns])
    for name, values in columns.items():
        for index, value in enumerate(values):
            rows[name][index] = value
    return rows


def write_eeglab(path, data, xmin=0.0, **fields):
    shape = {"nbchan": 2.0, "pnts": float(data.shape[1]), "trials": float(data[0, 0].size)}
    times = {"srate": float(RATE), "xmin": xmin, "xmax": xmin + (data.shape[1] - 1) / RATE}
    eeg = {"data": data.astype("f4"), "chanlocs": structs(labels=["C3", "C4"])}
    scipy.io.savemat(path, {"EEG": {**eeg, **shape, **times, **fields}}, appendmat=False)
    return path


def write_xdf(path, streams):
    """``streams`` holds (name, type, rate, channel names, stamps, a row of values for each)."""

    def chunk(tag, content):
        return b"\4" + struct.pack("<IH", len(content) + 2, tag) + content

    content = b"XDF:" + chunk(1, b"<info><version>1.0</version></info>")
    for number, (name, kind, rate, channels, stamps, rows) in enumerate(streams, 1):
        labels = "".join(f"<channel><label>{c}</label></channel>" for c in channels)
        header = (
            f"<info><name>{name}</name><type>{kind}</type><channel_count>{len(channels)}"
            f"</channel_count><nominal_srate>{rate}</nominal_srate><channel_format>"
            f"{'float32' if rate else 'string'}</channel_format><desc><channels>{labels}"
            "</channels></desc></info>"
        )
        identity, body = struct.pack("<I", number), b"\4" + struct.pack("<I", len(stamps))
        for stamp, row in zip(stamps, rows, strict=True):
            values = np.float32(row).tobytes() if rate else b"\1" + bytes([len(row)]) + row.encode()
            body += b"\x08" + struct.pack("<d", stamp) + values
        content += chunk(2, identity + header.encode()) + chunk(3, identity + body)
    Path(path).write_bytes(content)
    return path


def write_bids(samples, events, names=("C3", "C4"), subject="01"):
    """In the working folder. ``events`` is the table, with spaces for tabs."""
    Path("dataset_description.json").write_text("{}")
    stem = f"sub-{subject}/eeg/sub-{subject}_task-a"
    write_edf(f"{stem}_eeg.edf", samples, names)
    if events:
        Path(f"{stem}_events.tsv").write_text(events.replace(" ", "\t"))
    return "."


def as_raw(samples, sfreq, names=None, events=()):
    """``events`` are triples of an onset, a duration and a name."""
    names = list(names or ["C3", "C4"][: len(samples)])
    raw = mne.io.RawArray(samples.copy(), mne.create_info(names, sfreq, "eeg"), verbose="error")
    return raw.set_annotations(mne.Annotations(*zip(*events, strict=True))) if events else raw
