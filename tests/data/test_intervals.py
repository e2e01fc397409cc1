"""One label for each window, and the annotations of seizure and sleep sets."""

from pathlib import Path

import numpy as np
import pytest
from recordings import counts, load, noise, write_bids, write_edf

from lspnet.errors import UsageError

pytestmark = pytest.mark.usefixtures("cli")
SEIZURE = {"background": 8, "seizure": 3}


@pytest.mark.parametrize("seed", range(10))
def test_each_second_gets_the_shortest_event_over_it_or_else_the_background(seed):
    rng = np.random.default_rng(seed)
    lengths = rng.choice(np.arange(1, 12), 4, replace=False)
    events = [(rng.integers(22 - n), n, name) for n, name in zip(lengths, "abcd", strict=True)]
    expected = np.full(22, "z")
    for onset, length, name in sorted(events, key=lambda event: -event[1]):
        expected[onset : onset + length] = name
    trials = load(write_edf("a.edf", noise(), events=events), window=1, background="z")
    assert trials.onsets.tolist() == list(range(22))
    assert [trials.class_names[k] for k in trials.y] == expected.tolist()


def test_a_file_without_events_is_all_background_which_needs_windows():
    write_edf("a.edf", noise(), events=[(4, 6, "seizure")])
    write_edf("b.edf", noise(seed=1))
    trials = load(".", window=2, background="rest", events=["seizure"])
    assert counts(trials) == {"seizure": 3, "rest": 19}
    with pytest.raises(UsageError, match="data.background"):
        load("a.edf", background="rest")


def test_szcore(cli):
    table = "onset duration eventType confidence recordingDuration\n4 6 sz_foc_ia n/a 22\n"
    assert counts(load(write_bids(noise(), table), window=2)) == SEIZURE
    assert "data.window=2" in cli("inspect", "data.path=.")


def test_temple_university():
    write_edf("ab_s001_t000.edf", noise())
    head = "# version = csv_v1.0.0\n#\nchannel,start_time,stop_time,label,confidence\n"
    Path("ab_s001_t000.csv").write_text(head + "C3-PZ,4.0,10.0,fnsz,1.0\nC4-PZ,4.0,10.0,fnsz,1.0\n")
    assert counts(load(".", window=2)) == {"background": 8, "fnsz": 3}
    Path("ab_s001_t000.csv_bi").write_text(head + "TERM,0.0,4.0,bckg,1.0\nTERM,4.0,10.0,seiz,1.0\n")
    assert counts(load(".", window=2)) == SEIZURE


def test_siena_past_midnight():
    write_edf("PN00/PN00-1.edf", noise())
    write_edf("PN00/PN00-2.edf", noise(seed=1))
    Path("PN00/Seizures-list-PN00.txt").write_text(
        "File name: PN00-1.edf\nRegistration start time: 23.59.54\n"
        "Seizure start time: 23:59.58 (onset)\nSeizure end time: 00.00.04\n"
    )
    trials = load(".", window=2)
    assert counts(trials) == SEIZURE and set(trials.subjects) == {"PN00"}
    assert "does not list it: PN00/PN00-2.edf" in " ".join(trials.warnings)


def test_sleep_stages_by_line_and_from_xml():
    write_edf("a.edf", noise(seconds=150))
    Path("s.txt").write_text("Night one\nW\nS2\n?\nR\nN2\n")
    names = ["Wake|0", "Stage 2 sleep|2", "Unscored|9", "REM\xa0sleep|5", "Stage 2 sleep|2"]
    form = "<ScoredEvent><EventConcept>{}</EventConcept><Start>{}</Start><Duration>30</Duration>"
    events = [form.format(name, 30 * i) for i, name in enumerate(names)]
    events.append(form.format("Hypopnea|Hypopnea", 40))
    Path("s.xml").write_text(f"<a>{'</ScoredEvent>'.join([*events, ''])}</a>")
    for options in ({"labels": "s.txt"}, {"events_file": "s.xml"}):
        trials = load("a.edf", window=30, **options)
        assert counts(trials) == {"N2": 2, "REM": 1, "wake": 1}
        assert trials.onsets.tolist() == [0, 30, 90, 120]
    Path("s.txt").write_text("W\nW\n")
    with pytest.raises(UsageError, match="2 labels"):
        load("a.edf", window=30, labels="s.txt")


@pytest.mark.parametrize(
    ("seconds", "events", "text"),
    [(22, [], "left"), (120, [(t, 0, "cue") for t in (5, 15, 25)], "left\nright\nleft\nright")],
)
def test_labels_that_fit_the_length_by_accident_are_no_stages(seconds, events, text):
    write_edf("a.edf", noise(seconds=seconds), events=events)
    Path("y.txt").write_text(text)
    with pytest.raises(UsageError, match="labels"):
        load("a.edf", window=11, labels="y.txt")
