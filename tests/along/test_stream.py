"""A stream gives the offline rows, however its samples are cut into chunks."""

import pickle
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from recordings import as_raw
from scipy import signal
from synthetic import with_seizures

import lspnet
from lspnet.along.context import Context
from lspnet.along.decisions import Along
from lspnet.data.cutting.conform import resample

NAMES = ["C3", "Cz", "C4", "Pz"]
LINEAR = {
    "estimator": "hann",
    "features": {"time_bins": 1},
    "model": {"name": "logistic", "C": 0.1},
}
FILTERS = {"l_freq": 2, "h_freq": 25, "causal": True}
KINDS = {
    "auto": (FILTERS, {"experiment": "auto"}),
    "deep": ({"causal": True}, {"experiment": "deep", "model": {"epochs": 2}}),
    "erp_best": ({**FILTERS, "baseline": [-0.25, 0]}, {"experiment": "erp_best"}),
    "imagery_best": ({**FILTERS, "notch": 16}, {"experiment": "imagery_best"}),
    "events": ({**FILTERS, "reject": 300}, {**LINEAR, "evaluation": {"event": "1"}}),
    "number": ({**FILTERS, "target": "y"}, LINEAR),
    "plain": ({}, LINEAR),
    "zero-phase": ({"l_freq": 2}, LINEAR),
}
pytestmark = pytest.mark.filterwarnings("ignore::lspnet.errors.UsageWarning")


@cache
def trained(kind):
    data, options = KINDS[kind]
    x, marked = with_seizures(0, 200, n_channels=4)
    starts = np.arange(0, 198, 2.0)
    y = sum((starts >= onset) & (starts + 1 <= onset + duration) for onset, duration in marked)
    cut = np.stack([x[:, round(64 * start) :][:, :80] for start in starts])
    ids = {"ch_names": NAMES, "start": starts, "sessions": starts // 100}
    trials = lspnet.Trials.from_arrays(cut, y, 64, tmin=-0.25, **ids, **data)
    evaluation = {"name": "holdout", "repeats": 1, "per_subject": False, "test_size": 0.5}
    options = {**options, "evaluation": evaluation | options.get("evaluation", {})}
    model = lspnet.evaluate(trials, **options, progress=False).model
    if kind in ("events", "number"):
        context = Context("past", seconds=1.5, step=2, gap=3)
        model.along = Along(context, model.along.detector)
    return model


def recording(rate, seed=1, seconds=40):
    x, marked = with_seizures(seed, 200, n_channels=5, n_seizures=1)
    onset = round(marked[0][0]) - 20
    return resample(x[:, 64 * onset :][:, : 64 * seconds], 64, rate).astype(float) + 500


def pushed(stream, samples, sizes):
    edges = np.cumsum(np.resize([*sizes, 257], samples.shape[1]))
    chunks = np.split(samples, edges[edges < samples.shape[1]], 1)
    return pd.concat([stream.push(chunk) for chunk in chunks], ignore_index=True)


def assert_same(live, offline):
    assert len(offline) > 3
    offline = offline.drop(columns="file")
    pd.testing.assert_frame_equal(live, offline, atol=1e-4, rtol=0, check_dtype=False)


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    kind=st.sampled_from(list(KINDS)[:6]),
    rate=st.sampled_from([64, 50, 128, 250, 173.61]),
    order=st.permutations(range(5)),
    sizes=st.lists(st.sampled_from([0, 1, 2, 31, 64, 500, 10**5]), max_size=5),
    fault=st.sampled_from([None, np.nan, np.inf, 7.0]),
    step=st.sampled_from([None, None, 0.3, 2.5]),
)
def test_stream_and_offline_agree(kind, rate, order, sizes, fault, step):
    model, samples = trained(kind), recording(rate)[order]
    names = [[*NAMES, "EOG"][index] for index in order]
    if fault is not None:
        samples[:, round(11.3 * rate) : round(12.1 * rate)] = fault
    offline = model.predict_recording(as_raw(samples, rate, names), step=step)
    assert_same(pushed(model.stream(rate, names, step=step), samples, sizes), offline)


def test_single_samples_and_a_model_without_filters():
    model, samples = trained("plain"), recording(64, seconds=6)[:4]
    stream = model.stream(64, NAMES)
    live = pd.concat([stream.push(column[:, None]) for column in samples.T], ignore_index=True)
    assert_same(live, model.predict_recording(as_raw(samples, 64, NAMES)))
    assert list(stream.push([])) == list(live)


@pytest.mark.parametrize("rate, delay", [(64, -3), (250, 0), (173.61, 6)])
def test_each_marker_is_answered_once_whether_it_comes_early_or_late(rate, delay):
    model, samples = trained("erp_best"), recording(rate, seconds=30)[:4]
    markers = [(2 + 0.7 * n, "ab"[n % 2]) for n in range(25)]
    raw = as_raw(samples, rate, NAMES, [(time, 0, label) for time, label in markers])
    stream, tables = model.stream(rate, NAMES, at_markers=True), []
    for chunk in np.array_split(samples, 70, 1):
        due = [marker for marker in markers if marker[0] + delay <= stream.seconds]
        tables.append(stream.push(chunk, due))
        markers = markers[len(due) :]
    assert_same(
        pd.concat(tables, ignore_index=True), model.predict_recording(raw, events=["a", "b"])
    )


def test_after_a_gap_it_waits_until_the_filters_have_settled():
    model, samples = trained("auto"), recording(64)[:4]
    stream = model.stream(64, NAMES)
    before = stream.push(samples[:, :640])
    stream.gap(5)
    after = stream.push(samples[:, 960:])
    assert before.time_end.max() <= 10 and 16 < after.time.min() < 18
    unbroken = model.stream(64, NAMES).push(samples).set_index("time")
    np.testing.assert_allclose(after.p_1, unbroken.p_1[after.time], atol=1e-3)
    stream, raw = model.stream(64, NAMES), as_raw(samples, 64, NAMES, [(10.25, 0, "boundary")])
    parts = [stream.push(samples[:, :656]), stream.gap(), stream.push(samples[:, 656:])]
    assert_same(pd.concat(parts, ignore_index=True), model.predict_recording(raw))


def test_causal_filters_are_scipys_and_no_later_sample_reaches_an_earlier_trial(rng):
    samples, events = rng.standard_normal((2, 2560)), [(n, 0, "ab"[n % 2]) for n in range(1, 9)]
    options = {"tmax": 1, "l_freq": 4, "causal": True}
    found = lspnet.read_trials(as_raw(samples, 256, events=events), **options)
    sos = signal.butter(4, 4, "highpass", fs=256, output="sos")
    expected = signal.sosfilt(sos, samples - samples[:, :1])
    np.testing.assert_allclose(np.hstack(found.get_data()), expected[:, 256:-256], atol=1e-5)
    changed = np.where(np.arange(2560) >= 5 * 256, 9, samples)
    raws = (as_raw(own, 256, events=events) for own in (samples, changed))
    a, b = (lspnet.read_trials(raw, sfreq=100, **options).get_data()[:4] for raw in raws)
    np.testing.assert_array_equal(a, b)


@pytest.mark.parametrize("rate", [64, 250, 500.3])
def test_the_causal_resampler_keeps_a_rhythm_delays_it_little_and_lets_no_alias_in(rate):
    times, new_times = np.arange(20 * rate) / rate, np.arange(200, 1800) / 100
    waves = np.cos(2 * np.pi * np.outer([10, min(80, rate / 2)], times))
    kept, alias = resample(waves, rate, 100, causal=True)[:, 200:1800]
    phasor = 2 * np.mean(kept * np.exp(-2j * np.pi * 10 * new_times))
    assert abs(phasor) == pytest.approx(1, abs=0.01)
    assert 1 < -np.angle(phasor) / (2 * np.pi * 10) * min(rate, 100) < 2.5
    assert rate < 100 or abs(alias).max() < 0.01


def test_the_model_keeps_the_setting_and_the_report_states_the_delay(cli):
    np.savez("a.npz", X=recording(64).reshape(40, 1, -1), y=np.arange(40) % 2, sfreq=64)
    options = ("data.h_freq=20", "data.causal=true", "estimator=hann", "model=naive_bayes")
    cli("train", "data.path=a.npz", *options, "evaluation.repeats=1", "hydra.run.dir=run")
    delay = signal.group_delay(signal.butter(4, 20, fs=64), [10], fs=64)[1][0] / 64
    assert f"by {1000 * delay:.0f} ms" in Path("run/report.html").read_text()
    assert len(lspnet.load("run").stream(100, ["ch1"]).push(recording(100)[:1]))


def test_a_wrong_unit_and_a_flat_channel_give_one_warning_each():
    model, samples = trained("auto"), recording(64, seconds=10)[:4] * 1e-6
    samples[2] = 0
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert pushed(model.stream(64, NAMES), samples, [20] * 9).empty
    texts = [str(warning.message) for warning in caught]
    for words in ("amplitude", "flat channel: C4", "far quieter"):
        assert sum(words in text for text in texts) == 1, texts


def test_what_cannot_be_streamed_is_refused_with_the_fix():
    both = pickle.loads(pickle.dumps(trained("plain")))
    both.along = Along(Context("both", 2))
    for call, words in [
        (lambda: trained("zero-phase").stream(64, NAMES), "data.causal=true"),
        (lambda: trained("plain").stream(100, NAMES), "data.causal=true"),
        (lambda: trained("plain").stream(64, range(10**5)), "limit is 4096"),
        (lambda: both.stream(64, NAMES), "context=past"),
        (lambda: trained("plain").stream(64, NAMES[1:]), "C3"),
        (lambda: trained("plain").stream(64, NAMES).push(np.ones((9, 4))), "transpose"),
        (lambda: trained("plain").stream(64, NAMES).push([], [1.0]), "at_markers"),
    ]:
        with pytest.raises(lspnet.UsageError, match=words):
            call()


def test_its_state_does_not_grow():
    stream, samples = trained("events").stream(100, NAMES), recording(100)[:4]
    sizes = []
    for _ in range(6):
        pushed(stream, samples, [400])
        sizes.append(len(pickle.dumps(stream)))
    assert max(sizes) < sizes[0] + 2000


def test_numbered_channels_are_not_taken_for_copies_of_one():
    names, samples = ["EEG-1", "EEG-2"], recording(64)[:2]
    raw = as_raw(samples, 64, names, [(n, 0, "ab"[n % 2]) for n in range(20)])
    model = lspnet.evaluate(lspnet.read_trials(raw, tmax=1), **LINEAR, progress=False).model
    offline = model.predict_recording(raw)
    assert_same(model.stream(64, names[::-1]).push(samples[::-1]), offline)
