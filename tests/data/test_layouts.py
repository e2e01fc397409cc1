"""The companions and layouts of public sets, and the exports of devices."""

from pathlib import Path

import mne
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
    write_bids,
    write_brainvision,
    write_edf,
)

from lspnet import UsageError
from lspnet.data.config import DataConfig
from lspnet.data.loading import load_trials

pytestmark = pytest.mark.usefixtures("cli")
CODES = np.zeros(22 * RATE, int)
CODES[ONSETS * RATE] = 1 + np.arange(10) % 2
UNIX, COUNTER, EEG = (
    1.7e9 + np.arange(22 * RATE) / RATE,
    np.arange(22 * RATE) % 256,
    noise(8).round(2),
)
CLOCK = pd.to_datetime(UNIX, unit="s")


def test_bids_inherits_tables_and_skips_what_is_no_recording():
    write_bids(ramp(3), "", ["E1", "E2", "E3"])
    rows = "".join(f"{onset}\tn/a\tshow\t{side}\t{side[0]}\n" for onset, _, side in sides())
    Path("task-a_events.tsv").write_text(
        f"onset\tduration\ttrial_type\tvalue\thand\n{rows}n/a\t0\tshow\tleft\tl"
    )
    Path("task-b_events.tsv").write_text("onset\ttrial_type\n1\twrong\n")
    Path("task-a_channels.tsv").write_text("name\ttype\nE1\tEEG\nE2\tEEG\nE3\tEEG\n")
    Path("sub-01/sub-01_channels.tsv").write_text("name\ttype\nE1\tEEG\nE2\tMISC\nE3\tEEG\n")
    for name in ("phenotype/iq.tsv", "sub-01/beh/sub-01_task-a_beh.tsv"):
        Path(name).parent.mkdir()
        Path(name).write_text("a\tb\n1\t2\n")
    trials = load(".")
    assert counts(trials) == {"left": 5, "right": 5} and trials.spec.ch_names == ("E1", "E3")
    assert trials.dropped == {"has no onset, or lies in a gap": 1}
    assert counts(load("sub-01/eeg", marker="hand")) == {"l": 5, "r": 5}
    with pytest.raises(UsageError, match="hand"):
        load(".", marker="side")


def test_a_column_of_the_participants_labels_their_recordings():
    for subject in ("01", "02", "03"):
        write_bids(ramp(), "", subject=subject)
    Path("participants.tsv").write_text(
        "participant_id\tGroup\nsub-01\tA\nsub-02\tC\nsub-03\tn/a\n"
    )
    assert counts(load(".", labels="group", window=11)) == {"A": 2, "C": 2}


def test_a_hypnogram_labels_the_recording_beside_it():
    write_edf("SC4001E0-PSG.edf", ramp(), ["EEG Fpz-Cz", "EOG horizontal"])
    stages = [(0, 8, "Sleep stage W"), (8, 12, "Sleep stage 2"), (20, 900, "Sleep stage ?")]
    write_edf("SC4001EC-Hypnogram.edf", np.zeros((0, 0)), [], stages)
    assert counts(load(".", window=4)) == {"Sleep stage 2": 3, "Sleep stage W": 2}
    with pytest.raises(UsageError, match="annotations and no signal"):
        load("SC4001EC-Hypnogram.edf")


def test_a_summary_gives_the_seizures():
    for number in (1, 2):
        write_edf(f"chb01_0{number}.edf", ramp())
    times = "Seizure {0} Start Time: {1} seconds\nSeizure {0} End Time:  {2} seconds\n"
    Path("chb01-summary.txt").write_text(
        "File Name: chb01_01.edf\nFile Start Time: 11:42:54\nNumber of Seizures in File: 0\n\n"
        f"File Name: chb01_02.edf\n{times.format(1, 4, 6)}{times.format(2, 10, 14)}"
    )
    trials = load(".", window=2)
    assert counts(trials) == {"background": 19, "seizure": 3}
    assert trials.onsets[trials.y == 1].tolist() == [4, 10, 12]


def test_a_healthy_file_is_not_called_damaged():
    assert len(load(write_edf("a.edf", ramp(), events=sides(), n_records=-1))) == 10
    write_brainvision("b.vhdr", ramp(), [(0, "New Segment", "")])
    Path("b.eeg").unlink()
    Path("c.edf").write_text("version https://git-lfs.github.com/spec/v1\n")
    for name, words in (("b.vhdr", "missing or was renamed"), ("c.edf", "git lfs pull")):
        with pytest.raises(UsageError, match=words):
            load(name)


def rows(*columns, header="", separator=","):
    return header + pd.DataFrame(dict(enumerate(columns))).to_csv(
        sep=separator, header=False, index=False
    )


def mind_monitor():
    lines = rows(CLOCK, *EEG[4:] / 100, *EEG[:4], 1 + 0 * CODES, [""] * len(CODES)).splitlines()
    for sample in np.flatnonzero(CODES)[::-1]:
        lines.insert(sample, f"{CLOCK[sample]},,,,,,,,,,/Marker/{CODES[sample]}")
    lines.insert(900, f"{CLOCK[893]},,,,,,,,,,/muse/elements/blink")
    bands, raw = (
        ",".join(f"{k}_{c}" for c in ("TP9", "AF7", "AF8", "TP10")) for k in ("Alpha", "RAW")
    )
    return "\n".join([f"TimeStamp,{bands},{raw},HeadBandOn,Elements", *lines])


def untitled_markers_and_a_last_comma():
    return rows(UNIX, *EEG[:2], CODES, header="timestamps,TP9,TP10\n").replace("\n", ",\n")


SPARSE = np.where(CODES, CODES.astype(str), "")
ZEROS = [0 * CODES] * 10
EXPORTS = {
    "mind monitor": (mind_monitor(), 4),
    "muse-lsl": (rows(UNIX, *EEG[:5], CODES, header="timestamps,TP9,AF7,AF8,TP10,Right AUX\n"), 4),
    "last comma": (untitled_markers_and_a_last_comma(), 2),
    "infinite stamp": (rows(np.r_[np.inf, UNIX[1:]], EEG[0], CODES, header="time,C3,marker\n"), 1),
    "emotiv": (
        rows(
            *(
                UNIX,
                UNIX,
                COUNTER,
                *EEG[:2],
                np.cumsum(CODES > 0) * (CODES > 0),
                CODES > 0,
                SPARSE,
                EEG[7],
            ),
            header="title:a, sampling rate:eeg_64;mot_32\nTimestamp,OriginalTimestamp,EEG.Counter,"
            "EEG.AF3,EEG.T7,MarkerIndex,MarkerType,MarkerValueInt,CQ.AF3\n",
        ),
        2,
    ),
    "brainflow cyton": (rows(COUNTER, *EEG, *EEG[:3] / 99, *ZEROS, UNIX, CODES, separator="\t"), 8),
    "brainflow ganglion": (rows(COUNTER, *EEG[:7], *ZEROS[:5], UNIX, CODES, separator="\t"), 4),
    "neurosity": (rows(COUNTER % 32, *EEG, SPARSE, (1000 * UNIX).round().astype(int)), 8),
}


@pytest.mark.parametrize("device", EXPORTS)
def test_an_export_gives_its_eeg_its_rate_and_its_markers(device):
    text, n_channels = EXPORTS[device]
    Path("a.csv").write_text(text)
    trials = load("a.csv")
    expected = np.stack([EEG[:n_channels, start : start + RATE] for start in ONSETS * RATE])
    np.testing.assert_allclose(trials.x, expected, atol=1e-4)
    assert trials.y.tolist() == [0, 1] * 5 and trials.spec.sfreq == RATE


def test_the_first_files_of_openbci_have_no_header():
    Path("rest").mkdir()
    header = "%OpenBCI Raw EEG Data\n%\n%Sample Rate = 64.0 Hz\n%First Column = SampleIndex\n"
    text = rows(COUNTER, *EEG, *EEG[:3] / 99, CLOCK.strftime("%H:%M:%S.%f").str[:-3], header=header)
    Path("rest/a.txt").write_text(text.replace(",", ", "))
    np.testing.assert_allclose(load(".", window=2).x[1], EEG[:, 128:256], atol=1e-4)


def test_a_spreadsheet_is_a_table():
    table = pd.DataFrame({"Time": CLOCK, "C3": EEG[0], "Marker": CODES})
    with pd.ExcelWriter("a.xlsx") as book:
        table.to_excel(book, sheet_name="EEG", index=False)
        pd.DataFrame({"note": ["tired"]}).to_excel(book, sheet_name="Notes")
    with pytest.raises(UsageError, match="data.variable"):
        load("a.xlsx")
    np.testing.assert_allclose(load("a.xlsx", variable="EEG").x[0, 0], EEG[0, RATE:128], atol=1e-4)


def test_the_runs_of_a_bnci_file():
    run = {"X": ramp().T, "fs": RATE, "classes": np.array(["left", "right"], object)}
    trials = {"trial": ONSETS * RATE + 1, "y": 1 + np.arange(10) % 2, "artifacts": ONSETS == 3}
    runs = np.array([{**run, "trial": [], "y": [], "artifacts": []}, {**run, **trials}], object)
    scipy.io.savemat("A01T.mat", {"data": runs})
    trials = load("A01T.mat")
    assert first_samples(trials) == (ONSETS[ONSETS != 3] * RATE).tolist()
    assert counts(trials) == {"left": 5, "right": 4}


@pytest.mark.parametrize("order", ["rpt_chan_time", "chan_time_rpt", "subj_time_chan"])
def test_fieldtrip_follows_its_dimord(order, rng):
    x = rng.standard_normal((5, 2, RATE))
    axes = [["rpt", "chan", "time"].index(a) for a in order.replace("subj", "rpt").split("_")]
    data = {"trial": x.transpose(axes), "time": np.arange(RATE) / RATE, "dimord": order}
    names = {"label": np.array(["C3", "C4"], object), "trialinfo": [1, 2, 1, 2, 1]}
    scipy.io.savemat("a.mat", {"timelock": {**data, **names}})
    np.testing.assert_allclose(load("a.mat").x, x, atol=1e-6)


def test_a_variable_for_each_trial_and_ratings():
    scipy.io.savemat("1_a.mat", {f"ab_eeg{n}": np.full((2, 70 + n), n) for n in range(1, 12)})
    scipy.io.savemat("label.mat", {"label": np.arange(1, 12) % 2})
    trials = load(".", sfreq=RATE, window=1)
    assert first_samples(trials) == list(range(1, 12)) and trials.y.tolist() == [1, 0] * 5 + [1]
    scipy.io.savemat("b.mat", {"data": np.ones((6, 2, RATE)), "labels": np.ones((6, 4))})
    with pytest.raises(UsageError, match="data.labels"):
        load("b.mat", sfreq=RATE)


def test_another_format_of_mne():
    ramp().T.astype("<i2").tofile("a.dat")
    comments = "".join(f"{onset},0,0,100,{side}\n" for onset, _, side in sides())
    Path("a.lay").write_text(
        "[FileInfo]\nFile=a.dat\nFileType=Interleaved\nSamplingRate=64\nHeaderLength=0\n"
        "Calibration=1\nWaveformCount=2\nDataType=0\n[ChannelMap]\nC3=1\nC4=2\n[Patient]\n"
        f"Sex=m\nHand=r\nBirthDate=01/02/03\nTestDate=01/02/2020\nTestTime=10:00:00\n[Comments]\n{comments}"
    )
    assert first_samples(load("."), 1e-6) == (ONSETS * RATE).tolist()


@pytest.mark.filterwarnings("ignore")
def test_moabb_trials_are_moabbs_own_epochs(monkeypatch):
    from moabb.datasets import utils
    from moabb.datasets.base import BaseDataset

    class StandIn(BaseDataset):
        def __init__(self):
            super().__init__(
                [1], 1, {"left_hand": 1, "right_hand": 2}, "StandIn", [0.5, 1.5], "imagery"
            )

        def _get_single_subject_data(self, subject):
            info = mne.create_info(["C3", "C4", "STI"], RATE, ["eeg", "eeg", "stim"])
            return {"0": {"0": mne.io.RawArray(np.r_[noise(), [CODES]], info, verbose="error")}}

        def data_path(self, *arguments, **options):
            return []

    from moabb.paradigms import LeftRightImagery

    monkeypatch.setattr(utils, "dataset_list", [StandIn])
    epochs = LeftRightImagery(fmin=1, fmax=30).get_data(StandIn(), [1], return_epochs=True)[0]
    trials = load_trials(DataConfig(name="moabb", dataset="StandIn"))
    assert trials.spec.tmin == epochs.tmin == 0.5 and len(trials) == len(epochs) == 10
    assert np.corrcoef(trials.x.ravel(), epochs.get_data()[..., :RATE].ravel())[0, 1] > 0.85
