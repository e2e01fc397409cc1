"""Real streams. liblsl listens on every interface, so they open only in a network namespace."""

import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import CHANNELS, SFREQ, rhythms
from recordings import as_raw

import lspnet

LSPNET = f"{shlex.quote(sys.executable)} -m lspnet"
LIVE = f"{LSPNET} live checkpoint=model.pt"
LISTENER = """
import numpy as np
from lspnet.live.lsl import Inlet
inlet, chunks = Inlet("decisions", 60), []
open("listening", "w").close()
while inlet.inlet:
    chunks += inlet.pull(0.1)
np.save("published.npy", np.concatenate([samples for samples, _ in chunks]))
"""
# A namespace for processes too, so that none outlives its test.
UNSHARE = ["unshare", "-rn", "--pid", "--fork", "--mount-proc", "--kill-child"]


def isolated(script):
    lines = f"ip link set lo up || exit 1\n{script}"
    return subprocess.run(
        [*UNSHARE, "sh", "-c", lines], capture_output=True, text=True, timeout=120
    )


def until(condition):
    return f"until {condition}; do sleep 0.2; done 2>/dev/null"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    try:
        isolated("true").check_returncode()
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("needs unshare and ip, to make a network namespace with loopback alone")
    monkeypatch.chdir(tmp_path)
    x, y = rhythms(24, 128)
    events = [(n, 0, "ab"[label]) for n, label in enumerate(y)]
    raw = as_raw(np.hstack(x) * 1e-5, SFREQ, CHANNELS, events)
    trials = lspnet.read_trials(raw, tmax=0.75, l_freq=4, causal=True)
    options = {"estimator": "hann", "model": "logistic", "evaluation": {"repeats": 1}}
    lspnet.evaluate(trials, **options, progress=False).model.save("model.pt")
    raw.resample(200, verbose="error").reorder_channels(CHANNELS[::-1]).save(
        "a_raw.fif", verbose="error"
    )


def assert_offline(rows, **options):
    offline = lspnet.load("model.pt").predict_recording("a_raw.fif", **options).drop(columns="file")
    rows = rows.assign(bad_channels=rows.bad_channels.astype(object).fillna(""))
    pd.testing.assert_frame_equal(rows[list(offline)], offline, atol=1e-4, check_dtype=False)


@pytest.mark.filterwarnings("ignore::lspnet.errors.UsageWarning")
@pytest.mark.slow
def test_a_replayed_file_gives_the_offline_decisions_and_a_lost_stream_is_waited_for():
    Path("listener.py").write_text(LISTENER)
    replay = f"{LSPNET} replay data.path=a_raw.fif stream=eeg speed=8"
    ran = isolated(f"""
        {LIVE} stream=eeg output=a.csv publish=decisions wait=60 >log 2>&1 &
        live=$!
        {shlex.quote(sys.executable)} listener.py & listener=$!
        {until("test -e listening")}
        {replay} && {until("grep -q Waiting log")} && {replay}
        {until("[ $(grep -c Waiting log) -ge 2 ]")}
        kill -9 $live; wait $listener
    """)
    assert ran.returncode == 0, ran.stderr
    rows, log = pd.read_csv("a.csv"), Path("log").read_text()
    assert_offline(rows[:63])
    assert len(rows) > 110 and "lag" in log and "Traceback" not in log
    expected = np.c_[rows.predicted == "b", rows.p_a, rows.p_b]
    np.testing.assert_allclose(np.load("published.npy"), expected, atol=1e-12)


@pytest.mark.filterwarnings("ignore::lspnet.errors.UsageWarning")
@pytest.mark.slow
def test_markers_are_answered_and_a_missing_stream_lists_the_others():
    ran = isolated(f"""
        {LSPNET} replay data.path=a_raw.fif stream=eeg speed=8 >replay &
        {until("grep -q Waiting replay")}
        {LIVE} stream=egg wait=1; echo status $?
        {LIVE} stream=eeg markers=eeg-markers 'events=[a]' output=a.csv duration=8
    """)
    assert "status 2" in ran.stdout and "eeg (EEG), eeg-markers (Markers)" in ran.stderr
    assert "Made 12 decisions" in ran.stdout
    assert_offline(pd.read_csv("a.csv"), events=["a"])
