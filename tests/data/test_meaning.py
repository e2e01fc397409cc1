"""Which channels are EEG, which events are classes, and whose data it is."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
from recordings import (
    ONSETS,
    RATE,
    counts,
    first_samples,
    load,
    noise,
    ramp,
    sides,
    structs,
    write_edf,
    write_eeglab,
    write_fif,
)

from lspnet import UsageError
from lspnet.data.config import DataConfig
from lspnet.data.loading import load_trials
from lspnet.data.meaning.channels import is_eeg_name
from lspnet.data.meaning.ids import subjects_of
from lspnet.data.trials import InputSpec

pytestmark = pytest.mark.usefixtures("cli")


def test_names_of_eeg_and_of_other_channels():
    eeg = "Fp1|EEG Fpz-Cz|T8-P8|A1|TP10|Iz|POz|E129|EXG Channel 0|RAW_TP9|EEG.AF3|ch1|LAT3|EEG-0|M2"
    others = (
        "EEG EKG1-REF|VEOG|EOG-left|LOC-A2|E1-M2|EMG submental|Chin1|Resp oro-nasal|ABD|Airflow|"
        "ECG|SpO2|Pleth|GSR1|Temp|PHOTIC-REF|IBI|BURSTS|CQ.AF3|HSI_TP9|HeadBandOn|EEG.RawCq|COUNTER|"
        "OriginalTimestamp|GYROX|Right AUX|Alpha_TP9|POW.AF3.Theta|-|--0|.|POL $A1|DC01|VNS|Status"
    )
    assert [name for name in eeg.split("|") if not is_eeg_name(name)] == []
    assert [name for name in others.split("|") if is_eeg_name(name)] == []


@pytest.mark.parametrize("suffix", ["edf", "csv", "npz"])
def test_other_channels_and_copies_are_left_out_in_every_format(suffix):
    names, x = ["C3", "EKG1", "T8-P8", "EXG1", "T8-P8", "-"], ramp(6)
    x[4] = x[2]
    write_edf("a.edf", x, names, sides())
    markers = np.zeros(x.shape[1], int)
    markers[ONSETS * RATE] = 1
    pd.DataFrame(x.T, columns=names).assign(marker=markers).to_csv("a.csv", index=False)
    np.savez("a.npz", X=x, y=markers, ch_names=names)
    assert load(f"a.{suffix}", sfreq=RATE).spec.ch_names == ("C3", "T8-P8")
    assert load(f"a.{suffix}", sfreq=RATE, channels=["EKG1"]).spec.ch_names == ("EKG1",)


@pytest.mark.parametrize("name", ["a.edf", "a.txt"])
def test_a_model_that_was_trained_with_such_channels_still_gets_them(name):
    x = noise(4)
    x[3] = x[2]
    write_edf("a.edf", x, ["C3", "EKG1", "T8-P8", "T8-P8"], sides())
    np.savetxt("a.txt", np.c_[np.arange(x.shape[1]) % 256, x.T], delimiter=", ", fmt="%.1f")
    names = (
        ("C3", "EKG1", "T8-P8-0", "T8-P8-1")
        if name == "a.edf"
        else ("ch1", "ch2", "ch3", "ch4", "ch5")
    )
    spec = InputSpec(names, RATE, RATE, 0, names, RATE)
    trials = load_trials(DataConfig(path=name), spec)
    unit = 1e-6 if name == "a.edf" else 1
    np.testing.assert_allclose(trials.x[0, -4:] / unit, x[:, :RATE], atol=1)


@pytest.mark.parametrize(
    ("title", "held", "expected"),
    [("class", 128, "012"), ("marker", 128, "12"), ("label", 1, "12")],
)
def test_zero_is_a_class_in_a_column_of_states(title, held, expected):
    states = np.repeat(np.arange(9) % 3, 128) * (np.arange(9 * 128) % 128 < held)
    pd.DataFrame({"O1": noise(1, 18)[0], title: states}).to_csv("a.csv", index=False)
    assert counts(load("a.csv", sfreq=RATE)) == dict.fromkeys(expected, 3)
    assert "0" in counts(load("a.csv", sfreq=RATE, events=["0", "1"]))


def test_eeglab_epochs_have_their_own_type_at_time_zero():
    types = ["3", "1", "2", "1"]
    both = [np.array([kind, "press"], object) for kind in types]
    epochs = structs(
        event=[[1.0, 2]] * 4, eventtype=both, eventlatency=[np.array([0.0, 300], object)] * 4
    )
    events = structs(
        type=[name for pair in both for name in pair],
        latency=[33.0 + 96 * (i // 2) + 19 * (i % 2) for i in range(8)],
        epoch=[1.0 + i // 2 for i in range(8)],
    )
    write_eeglab(
        "a.set", np.ones((2, 96, 1)) * np.array(types, float), -0.5, event=events, epoch=epochs
    )
    trials = load("a.set", events={"house": "1", "face": "2"})
    assert first_samples(trials, 1e-6) == (trials.y + 1).tolist() == [1, 2, 1]


@pytest.mark.parametrize("idle", [0, 0xFF00])
def test_idle_bits_of_a_trigger_are_no_code(idle):
    codes = np.full(22 * RATE, idle)
    codes[:3], codes[ONSETS * RATE] = 0, idle + 1 + np.arange(10) % 2
    path = write_fif("a_raw.fif", np.r_[ramp(1), [codes]], ["C3", "STI"], types=["eeg", "stim"])
    assert counts(load(path)) == {"1": 5, "2": 5}
    assert len(load(path, events=[str(idle + 1)])) == 5


def graz(cues):
    starts = [(onset - 0.5, 0, "768") for onset in ONSETS]
    marks = [(0, 0, "32766"), (2.5, 0, "1023")]
    return write_edf(
        "A01.edf", ramp(), events=starts + marks + list(zip(ONSETS, [0] * 10, cues, strict=True))
    )


def test_trial_starts_are_no_class_and_a_rejection_covers_its_trial():
    trials = load(graz(["769", "770"] * 5))
    assert counts(trials) == {"769": 5, "770": 4} and trials.dropped == {"is marked as rejected": 1}


@pytest.mark.parametrize("labels", ["true.txt", "true.mat", "true.npy", "true"])
def test_labels_come_from_a_separate_file(labels):
    y = np.array([1, 1, 1, 2, 2, 1, 2, 2, 1, 2])
    Path("true").mkdir()
    np.savetxt("true.txt", y, header="label", comments="")
    np.save("true.npy", y)
    for name in ("true.mat", "true/A01.mat"):
        scipy.io.savemat(name, {"classlabel": y})
    assert (load(graz(["783"] * 10), labels=labels).y + 1).tolist() == np.delete(y, 1).tolist()
    np.save("short.npy", y[:7])
    with pytest.raises(UsageError, match=r"7 labels.*783 \(10\)"):
        load("A01.edf", labels="short.npy")


def test_a_file_column_gives_each_recording_its_own_rows():
    for name in "abc":
        write_edf(f"d/{name}.edf", ramp())
    Path("e.csv").write_text("file,start,end,label\na.edf,0,4,x\nC:\\d\\b,8,10,y\nz.edf,0,2,x\n")
    trials = load("d", events_file="e.csv", window=2)
    assert first_samples(trials, 1e-6) == [0, 2 * RATE, 8 * RATE]
    assert trials.files.tolist() == ["a.edf", "a.edf", "b.edf"] and "z.edf" in trials.warnings[0]


@pytest.mark.parametrize(
    "option",
    [
        *({"variable": "X"}, {"axes": ["channel", "time"]}, {"table": "trials"}, {"step": 1}),
        *({"decimal": ","}, {"labels": "nothing"}, {"subject_pattern": "sub-(.)"}),
        {"window": 1, "tmax": 3},
    ],
    ids=str,
)
def test_an_option_without_effect_is_refused(option):
    with pytest.raises(UsageError, match=f"data.{list(option)[-1]}="):
        load(write_edf("a.edf", ramp(), events=[(1, 4, "x"), (9, 4, "y")]), **option)


@pytest.mark.parametrize(
    ("paths", "expected", "is_doubtful"),
    [
        ("P300/sub-01.edf P300/sub-02.edf", "sub-01 sub-02", False),
        ("s1/subject3.edf s2/subject3.edf", "subject3 subject3", False),
        ("P300_S01.mat P300_S02.mat", "S01 S02", False),
        ("P300_run1.edf P300_run2.edf", "", False),
        ("a/aaab_s001_t000.edf a/aaac_s001_t000.edf", "aaab aaac", False),
        ("SC4001E0-PSG.edf SC4002E0-PSG.edf", "SC400 SC400", False),
        ("p01_s1.edf p02_s1.edf", "p01 p02", True),
        ("anna/s1.edf bob/s1.edf", "s1 s1", True),
    ],
)
def test_whose_data_a_path_is(paths, expected, is_doubtful):
    subjects, doubt = subjects_of(paths.split(), "data", None)
    assert list(subjects.values()) == expected.split()
    assert ("data.subject_pattern" in (doubt or "")) == is_doubtful
