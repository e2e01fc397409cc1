"""Tables of events, labels and people, and how they meet the recordings."""

import re
from datetime import UTC, datetime
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from recordings import (
    ONSETS,
    RATE,
    SIDES,
    counts,
    first_samples,
    load,
    noise,
    ramp,
    sides,
    write_bids,
    write_brainvision,
    write_edf,
    write_fif,
    write_xdf,
)

import lspnet
from lspnet.data.meaning.roster import Roster
from lspnet.errors import UsageError

pytestmark = pytest.mark.usefixtures("cli")
SPELLINGS = ["sub-{:02}", "sub-{}", "Sub_{:03}", "{}", "{}.0", " {:02} ", "subject {}", "S{:02}"]


def write_table(rng, stem, columns):
    """As some spreadsheet would save it."""
    frame = pd.DataFrame(columns)
    if rng.random() < 0.2:
        frame.to_excel(f"{stem}.xlsx", index=rng.random() < 0.5, startrow=int(rng.integers(3)))
        return f"{stem}.xlsx"
    separator = rng.choice([",", ";", "\t"])
    lines = frame.to_csv(sep=separator, index=rng.random() < 0.5).splitlines()
    empty = separator * lines[0].count(separator)
    lines.insert(rng.integers(1, len(lines)), empty)
    title = ["Étude of spring" + empty, empty] * int(rng.integers(2))
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
    Path(f"{stem}.csv").write_bytes("\r\n".join(title + lines).encode(encoding))
    return f"{stem}.csv"


def write_people(rng, n=5):
    Path("eeg").mkdir()
    for person in range(1, n + 1):
        samples, stem = ramp() + 100 * person, f"eeg/sub-{person:02}"
        kind = rng.integers(3)
        if kind == 0:
            write_edf(f"{stem}.edf", samples)
        elif kind == 1:
            write_fif(f"{stem}_raw.fif", samples * 1e-6)
        else:
            np.savez(stem, X=samples / 1e6, sfreq=RATE, ch_names=["C3", "C4"], unit="V")


def unused(trials, kind):
    return sum(trials.summary()["ledger"][kind]["unused"].values(), [])


def spelled(rng, label):
    return rng.choice([label, label, label.title(), f" {label} "])


@pytest.mark.parametrize("seed", range(24))
def test_a_study_gives_the_same_trials_however_it_is_written(seed):
    rng = np.random.default_rng(seed)
    write_people(rng)
    form, title = rng.choice(SPELLINGS), rng.choice(["subject", "participant_id", "Subject ID"])
    people = rng.permutation(np.arange(1, 6))
    fault = rng.choice(["none", "row", "file", "spelling"])
    listed = [p for p in people if (p, fault) != (3, "row")]
    ids = [form.format(33 if (p, fault) == (3, "spelling") else p) for p in listed]
    if fault == "file":
        next(Path("eeg").glob("sub-03*")).unlink()
    kept = [1, 2, 3, 4, 5] if fault == "none" else [1, 2, 4, 5]
    if seed % 2:
        groups = [spelled(rng, SIDES[p % 2]) for p in listed]
        table = write_table(rng, "people", {title: ids, "age": listed, "group": groups})
        trials = load("eeg", labels=table, window=11)
        starts, labels = [0, 11], [SIDES[p % 2] for p in kept for _ in range(2)]
    else:
        when, size = [("onset", 1), ("sample", RATE), ("onset (ms)", 1000)][rng.integers(3)]
        names = [spelled(rng, side) for side in SIDES * len(ids)]
        columns = {title: np.repeat(ids, 10), when: np.tile(ONSETS * size, len(ids))}
        trials = load("eeg", events_file=write_table(rng, "events", columns | {"label": names}))
        starts, labels = ONSETS, SIDES * len(kept)
    assert first_samples(trials, 1e-6) == [RATE * t + 100 * p for p in kept for t in starts]
    assert [trials.class_names[k].lower() for k in trials.y] == labels
    assert len(trials.class_names) == 2
    assert unused(trials, "people") == ["sub-03"] * (fault in ("row", "spelling"))
    assert bool(unused(trials, "rows")) == (fault in ("file", "spelling"))
    assert all(re.search(r"\(.*3.*\)", row) for row in unused(trials, "rows"))
    assert trials.summary()["ledger"]["files"]["n_used"] == len(kept)


@pytest.mark.parametrize("seed", range(12))
def test_labels_of_trials_are_read_as_spreadsheets_save_them(seed):
    rng = np.random.default_rng(seed)
    np.savez("x", X=noise(20, 1).reshape(10, 2, -1), sfreq=RATE)
    labels = SIDES if seed % 3 else [1.0, 2.0] * 5
    table = write_table(rng, "y", {rng.choice(["label", "Hand that moved"]): labels})
    assert load("x.npz", labels=table).y.tolist() == [0, 1] * 5


@pytest.mark.parametrize(
    ("listed", "known", "found"),
    [
        (["P1", "C1"], ["P01", "C01"], {"P1"}),
        (["C01"], ["P01", "C01"], set()),
        (["sub-P1", "1"], ["P01"], {"sub-P1"}),
        (["1", "01"], ["01", "1"], {"01"}),
    ],
)
def test_an_id_is_never_given_to_another_person(listed, known, found):
    assert Roster(listed, known, "table").find(known[0]) == found


def test_what_is_ambiguous_is_refused_with_the_candidates():
    with pytest.raises(UsageError, match="1 could be C01, P01"):
        Roster(["1"], ["P01", "C01"], "table").find("P01")
    write_people(np.random.default_rng(0), 2)
    Path("people.csv").write_text("id,group\n1,a\n2,b\n01,b\n")
    with pytest.raises(UsageError, match="lines 2, 4.*a, b"):
        load("eeg", labels="people.csv", window=2)


@pytest.mark.parametrize("missing", ["N/A", "", "NA", "nan", "-", "unknown", "None"])
def test_a_missing_value_is_no_class(missing):
    for subject in "123":
        write_bids(noise(seed=int(subject)), "", subject=f"0{subject}")
    Path("participants.tsv").write_text(f"participant_id\tgroup\nsub-1\ta\n2\tb\n3\t{missing}\n")
    trials = load(".", labels="group", window=11)
    assert counts(trials) == {"a": 2, "b": 2} and unused(trials, "people") == ["sub-03"]


def test_a_table_of_people_labels_the_trials_of_one_array():
    np.savez("x", X=noise(12, 1).reshape(6, 2, -1), sfreq=RATE, subject=[1, 1, 2, 2, 3, 3])
    Path("people.csv").write_text("subject,group\nsub-02,b\nsub-01,a\n")
    trials = load("x.npz", labels="people.csv")
    assert trials.y.tolist() == [0, 0, 1, 1] and unused(trials, "people") == ["3"]
    Path("trials.csv").write_text("subject,label\n2,b\n2,a\n1,a\n1,b\n3,b\n")
    assert load("x.npz", labels="trials.csv").y.tolist() == [0, 1, 1, 0, 1, 1]


def test_codes_mean_the_same_in_a_file_that_lacks_a_class():
    for name, y in {"a": [1, 2, 1], "b": [1, 2, 3]}.items():
        np.savez(name, X=noise(3, 1)[:, None], y=y, sfreq=RATE, class_names=["l", "r", "f"])
    assert load(".").y.tolist() == [0, 1, 0, 0, 1, 2]


def test_a_rare_misspelling_is_named():
    write_edf("a.edf", noise(), events=[*sides()[:-1], (19, 0, "rigth")])
    assert "rigth may be a misspelling of right" in " ".join(load("a.edf").warnings)


def test_the_parts_of_a_split_fif_are_read_once():
    info = mne.create_info(200, RATE, "eeg")
    raw = mne.io.RawArray(noise(200, 44), info).set_annotations(mne.Annotations(ONSETS, 0, SIDES))
    assert len(raw.save("a_raw.fif", split_size="2MB")) > 1
    assert len(load(".")) == 10


@pytest.mark.parametrize("is_dated", [True, False])
@pytest.mark.parametrize("name", ["a.csv", "a.txt", "a-annot.fif", "samples.csv"])
def test_times_that_mne_saved_allow_for_first_samp(name, is_dated):
    raw = mne.io.RawArray(ramp(), mne.create_info(2, RATE, "eeg"), first_samp=2 * RATE)
    raw.set_meas_date(datetime(2020, 1, 1, 10, tzinfo=UTC) if is_dated else None)
    raw.save("r_raw.fif")
    raw.set_annotations(mne.Annotations(ONSETS, 0, SIDES))
    if name == "samples.csv":
        samples = mne.events_from_annotations(raw)[0][:, 0]
        pd.DataFrame({"sample": samples, "label": SIDES}).to_csv(name)
    else:
        raw.annotations.save(name)
    assert first_samples(load("r_raw.fif", events_file=name)) == (ONSETS * RATE).tolist()


@pytest.mark.parametrize(("onset", "duration"), [(1000, 1), (1, 1000)])
def test_milliseconds_are_refused(onset, duration):
    write_edf("a.edf", noise())
    table = {"onset": ONSETS * onset, "duration": 2 * duration, "label": SIDES}
    pd.DataFrame(table).to_csv("a_events.csv")
    with pytest.raises(UsageError, match="onsets" if onset > 1 else "durations"):
        load("a.edf", window=1)


def set_start(path, time):
    content = Path(path).read_bytes()
    Path(path).write_bytes(content[:176] + time.encode() + content[184:])


def test_a_hypnogram_counts_from_its_own_start_and_second_60_does_no_harm():
    set_start(write_edf("a.edf", ramp()), "10.00.60")
    stages = [(0, 4, "W"), (4, 4, "N1")]
    set_start(write_edf("a-Hypnogram.edf", np.zeros((0, 0)), (), stages), "10.01.05")
    assert load("a.edf", window=4).onsets.tolist() == [5, 9]


def test_xdf_events_stay_within_the_jitter_when_packets_are_lost(rng):
    packets = np.flatnonzero(rng.random(2500) > 0.01)
    numbers = (12 * packets[:, None] + np.arange(12)).ravel()
    stamps = 50 + numbers / 256 + rng.uniform(-0.015, 0.015, len(packets)).repeat(12)
    events = numbers[np.arange(500, len(numbers) - 500, 300)]
    markers = ("M", "Markers", 0, ["m"], 50 + events / 256, rng.choice(["a", "b"], len(events)))
    write_xdf("a.xdf", [("E", "EEG", 256, ["C3"], stamps, numbers[:, None]), markers])
    trials = load("a.xdf", tmax=0.1)
    found = np.searchsorted(numbers, first_samples(trials))
    errors = abs(found[:, None] - np.searchsorted(numbers, events)).min(1) / 256
    assert len(errors) > 0.9 * len(events) and errors.max() < 0.03
    assert np.quantile(errors, 0.9) < 0.015


@pytest.mark.parametrize("title", ["subject", "filename"])
def test_bids_events_may_have_any_column_and_rows_without_a_type(title):
    rows = [f"{t} 0 {side} 1 face{t}" for t, side in zip(ONSETS, SIDES, strict=True)]
    text = "\n".join([f"onset duration trial_type value {title}", *rows, "20 0 n/a 7 x"])
    trials = load(write_bids(noise(), text))
    assert counts(trials) == {"left": 5, "right": 5} and len(unused(trials, "rows")) == 1


def test_a_dc_correction_is_a_break():
    events = [(1, "Stimulus", "S  1"), (3, "Stimulus", "S  2"), (5, "Stimulus", "S  1")]
    trials = load(write_brainvision("a.vhdr", noise(), [*events, (5.5, "DC Correction", "")]))
    assert len(trials) == 2 and trials.dropped == {"spans a break in the recording": 1}


def test_epochs_take_their_ids_from_their_metadata():
    metadata = pd.DataFrame({"subject": [1, 1, 2, 2]})
    x, info = noise(8, 1).reshape(4, 2, -1), mne.create_info(2, RATE, "eeg")
    trials = lspnet.Trials.from_epochs(mne.EpochsArray(x, info, metadata=metadata))
    assert trials.summary()["subjects"] == ["1", "2"]


def test_a_subject_who_lacks_a_class_costs_the_others_nothing():
    y, subjects = np.arange(60) % 2, np.arange(60) // 20
    y[subjects == 2] = 0
    np.savez("x", X=noise(60, 1)[:, None], y=y, subject=subjects, sfreq=RATE)
    options = {"evaluation": {"name": "kfold", "per_subject": True}, "progress": False}
    trials = lspnet.read_trials("x.npz")
    result = lspnet.evaluate(trials, estimator="hann", model="naive_bayes", **options)
    assert len(result.predictions) == 40
    assert "missing_class" in [caution["kind"] for caution in result.metrics["cautions"]]


def test_a_note_over_two_lines_and_local_dates_do_no_harm():
    write_people(np.random.default_rng(0), 2)
    Path("people.csv").write_text('id,note,group\n1,"moved,\noften",a\n2,,b\n')
    assert counts(load("eeg", labels="people.csv", window=11)) == {"a": 2, "b": 2}
    set_start(write_edf("a.edf", noise()), "23.59.55")
    rows = ["onset,duration,label", "01/01/2020 23:59:57,0,a", "02/01/2020 00:00:03,0,b"]
    Path("a_events.csv").write_text("\n".join(rows))
    assert load("a.edf").onsets.tolist() == [2, 8]
