"""A break in time is one thing in every format: events keep their place, and nothing spans it."""

from pathlib import Path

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
    structs,
    write_bids,
    write_brainvision,
    write_edf,
    write_eeglab,
    write_fif,
    write_xdf,
)

from lspnet.data.clock import clock_from_stamps

pytestmark = pytest.mark.usefixtures("cli")
REAL_TIME = np.arange(22 * RATE) / RATE + 300 * (np.arange(22 * RATE) >= 6 * RATE)
REAL_EVENTS = [(onset + 300 * (onset > 6), 0, side) for onset, _, side in sides()]


def discontinuous_edf():
    return write_edf("a.edf", ramp(), events=REAL_EVENTS, starts=REAL_TIME[::RATE]), 1e-6


def brainvision():
    events = [(0, "New Segment", ""), *((a, "Comment", s) for a, _, s in sides())]
    return write_brainvision("a.vhdr", ramp(), sorted([*events, (6, "New Segment", "")])), 1e-6


def eeglab():
    latencies = [*(1.0 + ONSETS * RATE), 6 * RATE + 0.5]
    events = structs(type=[*SIDES, "boundary"], latency=latencies, duration=[0] * 10 + [900])
    return write_eeglab("a.set", ramp(), event=events), 1e-6


def bids():
    rows = "".join(f"{onset} 0 {side} n/a\n" for onset, _, side in sides())
    return write_bids(ramp(), f"onset duration trial_type value\n{rows}6 300 n/a boundary"), 1e-6


def joined_by_mne():
    joint = [(6, 0, "BAD boundary"), (6, 0, "EDGE boundary")]
    return write_fif("a_raw.fif", ramp(), events=sides() + joint), 1


def frame(times):
    table = pd.DataFrame({"timestamp": times, "C3": ramp()[0], "C4": ramp()[1]})
    table.loc[ONSETS * RATE, "marker"] = SIDES
    return table


def unix_stamps():
    frame((1.7e12 + 1000 * REAL_TIME).round()).to_csv("a.csv", index=False)
    return "a.csv", 1


def dates_past_midnight():
    frame(pd.Timestamp("2024-02-01 23:57") + pd.to_timedelta(REAL_TIME, "s")).to_csv(
        "a.csv", index=False
    )
    return "a.csv", 1


def events_beside_a_table():
    frame(REAL_TIME).drop(columns="marker").to_csv("a.csv", index=False)
    pd.DataFrame(REAL_EVENTS, columns=["onset", "duration", "label"]).to_csv("a_events.csv")
    return "a.csv", 1


def xdf():
    markers = ("cues", "Markers", 0, ["cue"], [500 + e[0] for e in REAL_EVENTS], SIDES)
    motion = ("motion", "Accelerometer", 2, ["X"], [500, 500.5], [[0], [0]])
    eeg = ("amp", "EEG", RATE, ["C3", "C4"], 500 + REAL_TIME, ramp().T)
    return write_xdf("a.xdf", [markers, motion, eeg]), 1


each_format = pytest.mark.parametrize(
    "write",
    [
        *(discontinuous_edf, brainvision, eeglab, bids, joined_by_mne, unix_stamps),
        *(dates_past_midnight, events_beside_a_table, xdf),
    ],
)


@each_format
def test_events_keep_their_place_and_no_trial_spans_the_break(write):
    path, unit = write()
    assert first_samples(load(path), unit) == (ONSETS * RATE).tolist()
    longer = load(path, tmax=1.5)
    assert first_samples(longer, unit) == (ONSETS[ONSETS != 5] * RATE).tolist()
    assert longer.dropped == {"spans a break in the recording": 1}
    assert len(load(path, tmin=1.25, tmax=1.5)) == 9  # the break parts it from its event


def test_windows_start_anew_after_a_break_and_predictions_tell_real_time():
    Path("calm").mkdir()
    frame(REAL_TIME).drop(columns="marker").to_csv("calm/a.csv", index=False)
    trials = load(".", window=4)
    assert first_samples(trials) == [RATE * second for second in (0, 6, 10, 14, 18)]
    np.testing.assert_allclose(trials.onsets, [0, 306, 310, 314, 318], atol=1e-6)


@pytest.mark.parametrize("options", [{"l_freq": 1}, {"h_freq": 20, "notch": 25}, {"sfreq": 100}])
def test_no_filter_reaches_across_a_break(options):
    joint, jumping = [(6, 0, "EDGE boundary")], noise()
    jumping[:, 6 * RATE :] += 1e5
    calm, jumpy = (
        load(write_fif(f"{name}_raw.fif", x, events=sides() + joint), **options).x[:3]
        for name, x in (("a", noise()), ("b", jumping))
    )
    np.testing.assert_array_equal(calm, jumpy)


@pytest.mark.parametrize("burst", [1, 12, 120])
def test_bursts_and_one_late_stamp_are_no_break_but_lost_samples_are(burst, rng):
    arrivals = (np.arange(12000) // burst + 1) * burst / 250
    stamps = arrivals + (burst > 1) * rng.exponential(0.002, 12000 // burst).repeat(burst)
    stamps[3000] += 0.9
    assert clock_from_stamps(stamps).firsts.tolist() == [0]
    stamps[6000:] += 3 * burst / 250
    clock = clock_from_stamps(stamps)
    assert clock.firsts.tolist() == [0, 6000] and 1 / clock.step == pytest.approx(250, rel=2e-3)


def test_bad_stretches_follow_the_rule_of_mne_unless_named_as_a_class():
    marks = [(1.5, 0.1, "BADblink"), (3.5, 0, "bad"), (5.5, 0.1, "Bad Interval/")]
    path = write_fif("a_raw.fif", ramp(), events=sides() + marks)
    assert first_samples(load(path)) == (ONSETS[3:] * RATE).tolist()
    assert counts(load(path, events=["right", "bad"])) == {"right": 5, "bad": 1}
