"""A label that a file states is never guessed."""

import datetime as dt

import edfio
import mne
import numpy as np
import pandas as pd
import pytest

import lspnet
from lspnet.along.sleep import night_statistics

pytestmark = pytest.mark.filterwarnings("ignore::lspnet.errors.UsageWarning")
STAGES = ["W", "N1", "N2", "R"] * 2


def write_edf(path, seconds=270, rates=None):
    rng, rates = np.random.default_rng(list(str(path).encode())), rates or {"C3": 16, "C4": 16}
    signals = [
        edfio.EdfSignal(rng.normal(size=seconds * rate), rate, label=name, physical_dimension="uV")
        for name, rate in rates.items()
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    edfio.Edf(signals, starttime=dt.time(23, 58)).write(path)
    return signals


def labels(trials):
    return [trials.class_names[label] for label in trials.y]


def marked(marks, **options):
    x = np.random.default_rng(0).normal(size=(2, 1600))
    raw = mne.io.RawArray(x, mne.create_info(["C3", "C4"], 16, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations(*zip(*marks, strict=True)))
    return lspnet.read_trials(raw, window=2, **options)


@pytest.mark.parametrize("name", ["a_hypnogram.csv", "a_events.csv", "scores/a_hypnogram.csv", "x"])
@pytest.mark.parametrize("form", ["seconds", "no duration", "clock"])
def test_stages_start_where_their_table_says(tmp_path, name, form):
    write_edf(tmp_path / "a.edf")
    table = pd.DataFrame({"onset": 25 + 30 * np.arange(8), "duration": 30, "stage": STAGES})
    if form == "clock":
        table["onset"] = pd.date_range("2020-01-01 23:58:25", periods=8, freq="30s").time
    (tmp_path / name).parent.mkdir(exist_ok=True)
    table.drop(columns=["duration"] * (form != "seconds")).to_csv(tmp_path / name, index=False)
    given = {"labels": str(tmp_path / name)} if name == "x" else {}
    trials = lspnet.read_trials(tmp_path, window=30, **given)
    assert labels(trials) == STAGES and trials.onsets.tolist() == list(range(25, 265, 30))


@pytest.mark.parametrize(
    "pair", [("sz onset", "sz offset"), ("sz", "End of sz"), ("sz_on", "SZ_off")]
)
def test_a_mark_lasts_until_its_end_mark(pair):
    trials = marked([(20, 0, pair[0]), (30, 0, pair[1])], background="rest")
    assert trials.onsets[np.array(labels(trials)) == "sz"].tolist() == [20, 22, 24, 26, 28]


def test_a_mark_without_an_end_is_named_and_is_in_no_background_window():
    trials = marked([(21, 0, "sz"), (50, 10, "sz")], background="rest")
    assert "sz has no duration" in trials.warnings[0]
    assert not ((trials.onsets <= 21) & (trials.onsets + 2 > 21)).any()


def test_scores_in_another_tree_outrank_the_folders(tmp_path):
    event = "<ScoredEvent><EventConcept>{}</EventConcept><Start>{}</Start><Duration>30</Duration>"
    rows = "".join(event.format(s, 30 * i) + "</ScoredEvent>" for i, s in enumerate(STAGES))
    for name in ("shhs1/shhs1-200001", "shhs2/shhs2-200001", "shhs2/shhs2-200002"):
        write_edf(tmp_path / "edfs" / f"{name}.edf")
        (file := tmp_path / "scores" / f"{name}-nsrr.xml").parent.mkdir(parents=True, exist_ok=True)
        file.write_text(f"<A>{rows}</A>")
    file.unlink()
    trials = lspnet.read_trials(tmp_path, window=30)
    assert len(trials.class_names) == 4 and set(trials.subjects) == {"200001"}
    assert len(set(trials.sessions)) == 2 and "shhs2-200002.edf" in " ".join(trials.warnings)


def test_a_table_that_is_not_understood_is_no_background(tmp_path):
    write_edf(tmp_path / "a.edf")
    (tmp_path / "a_marks.tsv").write_text("100\t130\tfocal\n")
    with pytest.raises(lspnet.UsageError, match="a_marks.tsv may hold the annotations"):
        lspnet.read_trials(tmp_path, window=2, background="rest")


def test_only_marked_eeg_is_used_at_its_own_rate(tmp_path):
    signals = write_edf(
        tmp_path / "a.edf", rates={"EEG(sec)": 16, "EEG": 16, "NEW AIR": 16, "ECG": 64}
    )
    (tmp_path / "a_hypnogram.txt").write_text("\n".join([*STAGES, "W"]))
    trials = lspnet.read_trials(tmp_path, window=30)
    assert trials.sfreq == 16 and len(trials.ch_names) == 2
    np.testing.assert_allclose(1e6 * trials.get_data()[:, 0].ravel(), signals[0].data, atol=1e-3)


def test_sienas_slips(tmp_path):
    entry = (
        "File name: {}\nRegistration start time: {}\nSeizure start time: {}\nSeizure end time: {}\n"
    )
    entries = {
        "PN06-1": ("PNO6-1.edf", "23.58.00", "23.59.00", "23.59.20"),
        "PN06-2": ("PN06-2.edf", "23.57.00", "23.59.00", "23.59.20"),
        "PN06-3": ("PN06-3.edf", "23.58.00", "23.59.00", "00.59.20"),
        "PN11-1": ("PN11-.edf", "23.58.00", "23.59.00", "23.59.20"),
    }
    for name in entries:
        write_edf(tmp_path / f"{name}.edf")
    (tmp_path / "Seizures-list-PN06.txt").write_text(
        "".join(entry.format(*e) for e in entries.values())
    )
    trials = lspnet.read_trials(tmp_path, window=10)
    is_seizure, said = np.array(labels(trials)) == "seizure", " ".join(trials.warnings)
    assert trials.onsets[is_seizure].tolist() == [60, 70] * 3
    assert trials.onsets[trials.files == "PN06-3.edf"].max() == 50
    assert all(words in said for words in ("header", "left out", "PNO6-1", "PN11-"))


def test_a_column_of_ids_is_found_by_its_values(tmp_path):
    for number in (1, 2, 3):
        write_edf(tmp_path / "edf" / f"P0{number}.edf", 20)
    (tmp_path / "people.csv").write_text("Code,group\nP03,b\nP01,a\nP02,b\n")
    trials = lspnet.read_trials(tmp_path / "edf", window=20, labels=str(tmp_path / "people.csv"))
    assert labels(trials) == ["a", "b", "b"]


def test_a_stray_annotation_does_not_hide_the_triggers():
    x = np.random.default_rng(0).normal(size=(2, 400))
    x[1], x[1, 20:340:32] = 0, [1, 2] * 5
    raw = mne.io.RawArray(x, mne.create_info(["C3", "STI"], 16, ["eeg", "stim"]), verbose="error")
    raw.set_annotations(mne.Annotations([0.5], [0], ["Impedance check"]))
    assert labels(lspnet.read_trials(raw, tmin=0, tmax=1)) == ["1", "2"] * 5


def test_lost_events_and_labels_are_named(tmp_path):
    write_edf(tmp_path / "a.edf", 20)
    (tmp_path / "a_events.csv").write_text("onset,label\n1,a\n3,b\n5,None\n7,a\n30,b\n")
    said = " ".join(lspnet.read_trials(tmp_path, tmin=0, tmax=1).warnings)
    assert "beyond its end" in said and "has no label: a_events.csv line 4" in said
    x, y = np.random.default_rng(0).normal(size=(6, 1, 8)), ["None", "Mild", "Severe"] * 2
    assert "None was taken for a missing" in lspnet.Trials.from_arrays(x, y, 8).warnings[0]


def test_a_class_that_is_no_stage_is_no_sleep():
    names = np.array(["WAKE", "N2", "ART", "WAKE", "REM", "Lights"])
    night = night_statistics(names, 60.0 * np.arange(6), 60.0 * np.arange(1, 7), list(names))
    assert [night[k] for k in ("total_sleep_time", "unstaged", "wake_after_sleep_onset")] == [
        2,
        2,
        1,
    ]


@pytest.mark.parametrize(
    ("name", "titles", "row"),
    [
        ("a_scores.txt", "Start\tEnd\tStage", "{0}\t{1}\t{2}"),
        ("a-staging.csv", "Sleep stage;Onset", "{2};{0}"),
        (
            "a_sleepscoring.txt",
            "Date, Time, Recording onset, Duration, Annotation, Linked channel",
            "01.01.20, 23.58.25, {0}, 30, {2}, ",
        ),
    ],
)
def test_a_table_beside_a_recording_is_read_by_its_onsets_and_a_sensors_is_not(
    tmp_path, name, titles, row
):
    write_edf(tmp_path / "site/a.edf")
    rows = (row.format(25 + 30 * i, 55 + 30 * i, stage) for i, stage in enumerate(STAGES))
    (tmp_path / "site" / name).write_text("\n".join([titles, *rows]))
    (tmp_path / "site/a_pulse.csv").write_text("time,value\n0,61\n1,62\n2,61")
    trials = lspnet.read_trials(tmp_path, window=30)
    assert labels(trials) == STAGES and trials.onsets.tolist() == list(range(25, 265, 30))
    assert "a_pulse.csv" in " ".join(trials.warnings) and name not in " ".join(trials.warnings)


def test_marks_that_label_no_window_are_named():
    with pytest.raises(lspnet.UsageError, match=r"\(open, closed\) have no durations"):
        marked([(0, 0, "open"), (50, 0, "closed")])


def test_two_sets_of_scores_are_refused_by_name(tmp_path):
    write_edf(tmp_path / "edf/a.edf")
    for scorer in ("first", "second"):
        (tmp_path / scorer).mkdir()
        (tmp_path / scorer / "a_hypnogram.txt").write_text("\n".join([*STAGES, "W"]))
    with pytest.raises(lspnet.UsageError, match="several files of scores"):
        lspnet.read_trials(tmp_path, window=30)


def test_the_scores_of_recordings_with_longer_names_are_not_taken_for_its_own(tmp_path):
    for name in ("a", "ab", "ac"):
        write_edf(tmp_path / f"{name}.edf")
    for name in ("ab", "ac"):
        (tmp_path / f"{name}_hypnogram.txt").write_text("\n".join([*STAGES, "W"]))
    said = " ".join(lspnet.read_trials(tmp_path, window=30).warnings)
    assert "has no scores that can be read" in said and "several" not in said
