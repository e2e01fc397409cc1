"""Files as people save them give the same trials as clean ones."""

import shlex
from pathlib import Path

import h5py
import mne
import numpy as np
import pandas as pd
import pytest
import scipy.io
from helpers import CHANNELS, SFREQ, rhythms, save_trials

from lspnet import UsageError
from lspnet.data.config import DataConfig
from lspnet.data.loading import load_trials
from lspnet.data.trials import MappedTrials

X, Y = rhythms(12, 64)
X = X.round(3)
LABELS = np.array(["café", "thé"])[Y]
pytestmark = pytest.mark.usefixtures("cli")


def load(path, **options):
    return load_trials(DataConfig(path=str(path), **options))


def assert_clean(trials, atol=0.0):
    np.testing.assert_allclose(trials.x, X, atol=atol, rtol=0)
    assert trials.y.tolist() == Y.tolist() and trials.spec.sfreq == SFREQ


def table():
    frame = pd.DataFrame(np.hstack(X).T, columns=CHANNELS)
    frame.insert(0, "Time (s)", frame.index / SFREQ)
    frame.loc[::64, "Marker"] = LABELS
    return frame


def csv(frame=None, **options):
    return (table() if frame is None else frame).to_csv(**{"index": False, **options})


WAYS = {
    "clean": csv().encode(),
    **{e: csv().encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")},
    "windows lines": csv(lineterminator="\r\n").encode(),
    "old mac lines": csv(lineterminator="\r").encode(),
    "tabs": csv(sep="\t").encode(),
    "decimal commas": csv(sep=";", decimal=",").encode(),
    "quoted decimal commas": csv(decimal=",").encode(),
    "separator hint": ("sep=;\n" + csv(sep=";")).encode(),
    "title": ("Study 3, visit 2\n\n" + csv()).encode(),
    "comments": ("# rig 2\n% gain = 24\n" + csv()).encode(),
    "empty rows": csv().replace("\n", "\n\n,,,,\n", 9).encode(),
    "an error among the times": csv().replace("\n1.0,", "\n#DIV/0!,").encode(),
    "upper case": csv().upper().encode(),
    "index": csv(index=True).encode(),
    "decorated names": csv(table().rename(columns={"C3": "EEG C3-REF", "C4": "C4.."})).encode(),
    "another order": csv(table()[["Marker", "C4", "C3", "Time (s)", "Cz"]]).encode(),
}


@pytest.mark.parametrize("way", WAYS)
def test_a_table_saved_in_any_way_gives_the_same_trials(way):
    Path("a.CSV").write_bytes(WAYS[way])
    assert_clean(load("a.CSV", tmax=0.5, channels=list(CHANNELS), events=["café", "thé"]))
    assert sorted(map(str.upper, load("a.CSV", tmax=0.5).spec.ch_names)) == ["C3", "C4", "CZ"]


def test_a_trial_a_row():
    pd.DataFrame(X[:, 0]).add_prefix("t").assign(label=LABELS).sort_index(axis=1).to_csv("a.csv")
    trials = load("a.csv", sfreq=SFREQ)
    np.testing.assert_array_equal(trials.x, X[:, :1])
    assert trials.class_names == ["café", "thé"]


def test_events_come_from_a_table_beside_the_recording():
    Path("a.csv").write_text(csv(table().drop(columns="Marker")))
    pd.DataFrame({"onset": np.arange(12) / 2, "trial_type": Y}).to_csv("a_events.tsv", sep="\t")
    assert_clean(load(".", tmax=0.5))
    Path("a_events.tsv").write_text("onset\tlabel\n0\tcafé\n1\tthé\n", "cp1252")
    Path("a_channels.csv").write_text("Cap 2\nName;Type;Status\nC3;EEG;bad\nCz;EOG\nc4;EEG;good")
    trials = load(".", tmax=0.5)
    assert trials.spec.ch_names == ("C4",) and "data.encoding" in trials.warnings[0]


@pytest.mark.parametrize(
    ("text", "option"),
    [
        (csv(table().assign(Trigger=np.arange(768) % 3)), "data.marker"),
        (csv(table().drop(columns="Time (s)")), "data.sfreq"),
        (csv(pd.DataFrame(X[:, 0]), header=False), "data.table"),
        ("1,5\n2,25\n" * 40, "data.decimal"),
        (csv().replace("\n1.0,", "\n1.0,oops"), "line 130"),
    ],
    ids=["two markers", "no rate", "rows", "commas", "text"],
)
def test_an_unclear_table_is_refused_with_what_settles_it(text, option):
    Path("a.csv").write_text(text)
    with pytest.raises(UsageError, match=option):
        load("a.csv", tmax=0.5)


def raw(trigger=False):
    samples, info = np.hstack(X), mne.create_info(list(CHANNELS), SFREQ, "eeg")
    if trigger:
        info = mne.create_info([*CHANNELS, "STI"], SFREQ, ["eeg"] * 3 + ["stim"])
        return mne.io.RawArray(
            np.r_[samples, [np.kron(Y + 1, np.arange(64) < 3)]], info, verbose="error"
        )
    recording = mne.io.RawArray(samples, info, first_samp=256, verbose="error")
    return recording.set_annotations(mne.Annotations(np.arange(12) / 2, 0, LABELS))


def test_edf_with_annotations_and_fif_with_a_trigger_channel():
    raw().export("a.edf", verbose="error")
    assert_clean(load("a.edf", tmax=0.5), atol=1e-3)
    raw(trigger=True).save("a_raw.fif", verbose="error")
    assert_clean(load("a_raw.fif", tmax=0.5))
    Path("cut.edf").write_bytes(Path("a.edf").read_bytes()[:-1000])
    with pytest.raises(UsageError, match="truncated"):
        load("cut.edf", tmax=0.5)


def test_every_dropped_event_is_counted_with_its_reason():
    recording = raw()
    recording.annotations.append([recording.first_time + 2.1, 3], 0.1, ["BAD_blink", "button"])
    recording.save("a_raw.fif", verbose="error")
    trials = load("a_raw.fif", tmin=-0.1, tmax=0.3, events=["café", "thé"])
    assert (trials.log.n_events, len(trials), list(trials.dropped.values())) == (13, 10, [1, 1, 1])


def test_matlab_arrays_with_their_own_names_and_axes():
    scipy.io.savemat("a.mat", {"rec": {"sig": X.transpose(1, 2, 0), "cond": Y, "fs": SFREQ}})
    options = {"variable": "rec.sig", "labels": "rec.cond"}
    assert_clean(load("a.mat", axes=["channel", "time", "trial"], **options))
    with pytest.raises(UsageError, match="data.axes"):
        load("a.mat", **options)
    with h5py.File("b.mat", "w", userblock_size=512) as file:
        for name, value in {"X": X.T, "y": Y[None], "fs": [[SFREQ]]}.items():
            file.create_dataset(name, data=np.array(value, float)).attrs["MATLAB_class"] = (
                np.bytes_("double")
            )
    with Path("b.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    assert_clean(load("b.mat"))


def test_a_folder_for_each_class_with_clutter():
    for index, trial in enumerate(X):
        Path("d", LABELS[index]).mkdir(parents=True, exist_ok=True)
        np.save(f"d/{LABELS[index]}/{index:02}.npy", trial)
    Path("d/__MACOSX").mkdir()
    for name in ("__MACOSX/a.npy", "café/._00.npy", "protocol.pdf"):
        Path("d", name).write_bytes(b"\0\5")
    trials = load("d", sfreq=SFREQ)
    np.testing.assert_array_equal(trials.x, X[np.argsort(Y, kind="stable")])
    assert trials.class_names == ["café", "thé"] and "protocol.pdf" in trials.warnings[0]


def test_a_glob_over_subjects_with_another_rate_and_order():
    times = np.arange(128) / 256
    fine = np.sin(2 * np.pi * np.arange(4, 40).reshape(12, 3, 1) / 4 * times) * np.hanning(128)
    save_trials("sub-01_ses-1.npz", fine[..., ::2], Y)
    save_trials("sub-02_ses-1.npz", fine[:, ::-1], Y, sfreq=256, ch_names=["c4", "cz", "c3"])
    trials = load("sub-*.npz")
    np.testing.assert_allclose(trials.x[12:], trials.x[:12], atol=0.01)
    assert set(trials.subjects) == {"sub-01", "sub-02"} and "resampled" in trials.warnings[0]


def test_duplicates_and_flat_channels_are_flagged():
    x = X.copy()
    x[1], x[2, 0] = x[0], 5
    flat, duplicates = load(save_trials("a.npz", x, Y)).warnings
    assert "flat channel: C3" in flat and "1 trials are exact duplicates" in duplicates


def test_a_large_file_trains_from_a_memory_map(cli, monkeypatch):
    monkeypatch.setattr("lspnet.data.readers.arrays._MAP_FROM_BYTES", 1000)
    trials = load(save_trials("a.npz"), channels=["C4", "C3"], tmin=0.25)
    assert isinstance(trials.x, MappedTrials)
    np.testing.assert_array_equal(trials.x[:], rhythms()[0][:, [2, 0], 32:])
    tiny = ("cache_gb=0.0005", "estimator=hann", "evaluation.repeats=1", "model.epochs=30")
    assert "Balanced accuracy 1.000" in cli("train", "data.path=a.npz", *tiny)


def test_inspect_prints_a_command_that_trains(cli):
    Path("my data").mkdir()
    Path("my data/a.csv").write_text(csv())
    printed = cli("inspect", "data.path=my data")
    assert "768 samples at 128 Hz" in printed and "thé (6)" in printed
    assert "Balanced accuracy 1.000" in cli(*shlex.split(printed.splitlines()[-1])[1:])
