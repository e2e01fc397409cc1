"""Context: what it averages, where it stops, and that it cannot flatter."""

import json

import numpy as np
import pytest
from helpers import CHANNELS, SFREQ, read_metrics, save_trials
from recordings import as_raw
from simulate_verdicts import in_one_order

import lspnet
from lspnet.along.context import Context
from lspnet.evaluation.courses import Courses

QUICK = {"estimator": "hann", "features": {"time_bins": 1}, "model": {"name": "logistic", "C": 0.1}}
QUICK |= {"evaluation": {"name": "kfold", "folds": 3}, "progress": False}


def weak_rhythm(y, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((len(y), 3, 64))
    x[:, 0] += 0.5 * y[:, None] * np.sin(np.arange(64) / 2 + rng.uniform(0, 7, (len(y), 1)))
    return x


def windows(y, n_subjects=6, start=None, **options):
    n = len(y) // n_subjects
    start = np.arange(len(y)) % n / 2 if start is None else start
    subjects = np.arange(len(y)) // n
    options |= {"start": start, "ch_names": CHANNELS}
    return lspnet.Trials.from_arrays(weak_rhythm(y), y, SFREQ, subjects, **options)


BLOCKS = np.arange(720) // 25 % 2


@pytest.mark.parametrize("direction", ["past", "both"])
def test_it_is_a_weighted_mean_within_each_stretch(direction, rng):
    outputs, stretches = rng.random((30, 2)), np.arange(30) // 13
    lags = np.subtract.outer(np.arange(30), np.arange(30))
    weights = np.where(lags, (np.exp(-abs(lags) * 2 / 3) - np.exp(-4)).clip(0), 1)
    weights *= (stretches[:, None] == stretches) & ((lags >= 0) | (direction == "both"))
    found = Context(direction, 3).apply(outputs, stretches, step=2)
    np.testing.assert_allclose(found, weights @ outputs / weights.sum(1, keepdims=True))


@pytest.mark.parametrize("target", [None, "y"])
def test_it_helps_slow_labels_is_saved_and_never_looks_ahead(target, tmp_path):
    result = lspnet.evaluate(windows(BLOCKS, target=target), context="past", **QUICK)
    metrics = result.metrics
    assert metrics[metrics["metric"]] > metrics["without_context"][metrics["metric"]] + 0.02
    assert metrics["better_than_chance"] and metrics["unit"] == "file"
    model = lspnet.load(result.save(tmp_path / "run"))
    assert "Without context" in (tmp_path / "run/report.html").read_text()
    samples = np.hstack(weak_rhythm(BLOCKS[:60], 1))
    before = model.predict_recording(as_raw(samples, SFREQ, CHANNELS), step=0.5)
    samples[:, 30 * 64 :] *= 3
    after = model.predict_recording(as_raw(samples, SFREQ, CHANNELS), step=0.5)
    assert before[:30].equals(after[:30]) and not before[30:].equals(after[30:])
    save_trials(
        tmp_path / "a.npz",
        weak_rhythm(BLOCKS[:60], 1)[::-1],
        BLOCKS[:60],
        start=np.arange(60)[::-1] / 2,
    )
    ready_cut = model.predict_recording(tmp_path / "a.npz")
    np.testing.assert_allclose(ready_cut.iloc[::-1, -1], before.iloc[:, -1], atol=1e-5)
    with pytest.raises(lspnet.UsageError, match="no times"):
        model.predict_recording(save_trials(tmp_path / "b.npz", weak_rhythm(BLOCKS), BLOCKS))


def test_it_is_not_used_where_the_labels_jump(rng):
    metrics = lspnet.evaluate(windows(rng.integers(2, size=360)), context="both", **QUICK).metrics
    assert not any(metrics["context"]["seconds"])
    assert metrics["roc_auc"] == metrics["without_context"]["roc_auc"]


def test_test_labels_do_not_reach_it():
    trials = windows(BLOCKS)
    options = {**QUICK, "evaluation": {"name": "cross_subject", "folds": 3}, "context": "both"}
    before = lspnet.evaluate(trials, **options).predictions.query("fold == 0")
    trials.y[before.trial] = 1 - trials.y[before.trial]
    after = lspnet.evaluate(trials, **options).predictions.query("fold == 0")
    np.testing.assert_array_equal(before.p_1, after.p_1)


def test_stretches_end_at_gaps_breaks_and_splits_and_not_at_changes_of_the_label():
    events = [
        (0, 4.7, "a"),
        (4.7, 5.3, "b"),
        (10, 10, "a"),
        (12.2, 0.1, "BAD_x"),
        (16, 0, "boundary"),
    ]
    raw = as_raw(np.random.default_rng(0).standard_normal((1, 1280)), 64, events=events)
    courses = Courses(trials := lspnet.read_trials(raw, window=1))
    assert trials.onsets[np.flatnonzero(np.diff(courses.stretches)) + 1].tolist() == [13, 16]
    assert courses.arranged(np.array([5, 0, 1, 4]))[1].tolist() == [0, 0, 1, 1]


def test_stretches_that_were_cut_at_changes_of_the_label_get_none():
    gaps = np.arange(720) % 120 / 2 + 3 * (np.arange(720) // 25)
    by_file = lspnet.Trials.from_arrays(
        weak_rhythm(BLOCKS), BLOCKS, SFREQ, sessions=np.arange(720) // 25, start=np.arange(720) / 2
    )
    for trials in (windows(BLOCKS, start=gaps), by_file):
        metrics = lspnet.evaluate(trials, context="both", **QUICK).metrics
        assert not any(metrics["context"]["seconds"])
        assert "cut_by_labels" in [caution["kind"] for caution in metrics["cautions"]]


def test_one_recording_is_cut_by_time_and_keeps_its_blocks_out_of_training():
    result = lspnet.evaluate(windows(BLOCKS, n_subjects=1), context="both", **QUICK)
    assert any(result.metrics["context"]["seconds"])
    for split in result._outcome.splits:
        assert np.ptp(split.test) + 1 == len(split.test) == pytest.approx(240, abs=1)
        assert not set(split.train // 25) & set(split.test // 25)


def test_noise_with_labels_in_one_order_is_rarely_positive():
    assert sum(in_one_order(seed)["better_than_chance"] for seed in range(20)) <= 1


def test_the_command_resumes_searches_and_refuses_trials_without_times(cli, refused, tmp_path):
    ids = {"subject": np.arange(720) // 120}
    save_trials("a.npz", weak_rhythm(BLOCKS), BLOCKS, start=np.arange(720) % 120 / 2, **ids)
    options = ("data.path=a.npz", "context=past", "estimator=hann", "model=naive_bayes")
    train = (
        "train",
        *options,
        "evaluation=kfold",
        "evaluation.permutations=1",
        "hydra.run.dir=run",
    )
    assert "Without context" in cli(*train)
    first = read_metrics(tmp_path / "run")
    (tmp_path / "run/folds/1.json").unlink()
    cli(*train)
    assert read_metrics(tmp_path / "run") == first
    cli("tune", *options, "tune.space.estimator.fmax=[20]", "tune.trials=1", "hydra.run.dir=s")
    assert "without_context" in json.loads((tmp_path / "s/tune.json").read_text())["test"]
    for times in ({}, {"start": np.zeros(720)}):
        save_trials("a.npz", weak_rhythm(BLOCKS), BLOCKS, **ids, **times)
        assert "array start" in refused("train", *options)
