"""Time stamps, falling behind and the growing file, without any network."""

import numpy as np
import pandas as pd
import pytest
from helpers import CHANNELS, SFREQ, make_pipeline, rhythms

import lspnet
from lspnet.errors import UsageWarning
from lspnet.live.backlog import Backlog
from lspnet.live.rows import GrowingTable


@pytest.fixture(scope="module")
def model():
    x, y = rhythms(n_times=128)
    return make_pipeline({"estimator": "hann", "model": "naive_bayes"}, x, y).fit(x, y)


def drained(backlog):
    tables = backlog.work()
    while backlog.chunks:
        tables += backlog.work()
    return pd.concat(tables, ignore_index=True)


def test_a_jump_of_the_stamps_is_a_gap_and_their_jitter_is_none(model, rng):
    stamps = 500 + np.arange(1280) / SFREQ + 7 * (np.arange(1280) >= 640)
    backlog = Backlog(model.stream(SFREQ, CHANNELS), SFREQ, gap=0.2, max_lag=np.inf, kept=2)
    backlog.add([(rng.standard_normal((1280, 3)), stamps + rng.uniform(0, 0.05, 1280))])
    with pytest.warns(UsageWarning, match="jump by") as caught:
        rows = drained(backlog)
    assert len(caught) == 1
    np.testing.assert_allclose(rows.time, np.r_[0:4.5:0.5, 12:16.5:0.5], atol=0.06)
    np.testing.assert_allclose(rows.timestamp, 500 + rows.time_end, atol=0.12)


def test_markers_follow_a_clock_that_drifts(model, rng):
    samples, stamps = rng.standard_normal((12800, 3)), 9 + np.arange(12800) / SFREQ * 1.001
    backlog = Backlog(model.stream(SFREQ, CHANNELS, at_markers=True), SFREQ, 0.2, np.inf, 2)
    backlog.markers, tables = [(stamps[12000], "cue")], []
    for start in range(0, 12800, 64):
        backlog.add([(samples[start : start + 64], stamps[start : start + 64])])
        tables += backlog.work()
    assert pd.concat(tables).time.tolist() == [12000 / SFREQ]


def test_a_model_that_is_too_slow_skips_to_the_present_and_says_so(model, rng, monkeypatch):
    now, sent, lags, answer = [0.0], 0, [], model.answer

    def slowly(x):
        now[0] += 1.5 * len(x)  # three times the step
        return answer(x)

    monkeypatch.setattr(model, "answer", slowly)
    stream = model.stream(SFREQ, CHANNELS)
    backlog = Backlog(stream, SFREQ, 0.2, 2, stream.seconds_needed, lambda: now[0])
    with pytest.warns(UsageWarning, match="cannot keep up"):
        while now[0] < 300:
            now[0] += 0.05
            stamps = np.arange(sent, sent := int(now[0] * SFREQ)) / SFREQ
            backlog.add([(rng.standard_normal((len(stamps), 3)), stamps)])
            lags += [now[0] - stamp for rows in backlog.work() for stamp in rows.timestamp]
    assert len(lags) > 150 and max(lags) < 10


def test_rows_are_appended_and_another_table_is_left_alone(tmp_path):
    GrowingTable(path := tmp_path / "a.csv", ["time", "predicted"]).append([[0.5, "=left"]])
    path.write_bytes(path.read_bytes() + b"1.0,ri")
    GrowingTable(path, ["time", "predicted"]).append([[0.0, "right"]])
    with pytest.raises(lspnet.UsageError, match="another table"):
        GrowingTable(path, ["time"])
    assert path.read_text() == "time,predicted\n0.5,'=left\n1.0,ri\n0.0,right\n"


def test_packets_in_bursts_do_not_move_a_marker(model, rng):
    stream, pushed = model.stream(SFREQ, CHANNELS, at_markers=True), []
    backlog = Backlog(stream, SFREQ, gap=0.2, max_lag=np.inf, kept=2)
    backlog.markers = [(500.0 + second, "cue") for second in range(5, 15)]
    for first in range(0, 2200, 12):
        stamps = 500 + (first + np.arange(12)) / SFREQ + rng.uniform(-0.04, 0.04)
        backlog.add([(rng.standard_normal((12, 3)), stamps)])
        pushed += backlog.work()
    np.testing.assert_allclose(pd.concat(pushed).time, range(5, 15), atol=0.02)
