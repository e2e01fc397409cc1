"""Data past the memory, and fits side by side."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import make_pipeline, read_metrics, read_predictions, rhythms, save_trials
from processes import command

import lspnet
from lspnet import UsageError, lsp
from lspnet.data import assemble, scratch
from lspnet.data.config import DataConfig
from lspnet.data.loading import load_trials
from lspnet.data.trials import SpilledTrials
from lspnet.functional.compiled import kernel_path
from lspnet.lsp.hats import fit_channels
from lspnet.runs.workers import can_fork, side_by_side, workers_for


def count_transformed(epochs):
    x, y = rhythms(200)
    pipeline = make_pipeline({"model": {"epochs": epochs, "patience": epochs}}, x, y)
    pipeline.cache_gb, counts, transform = 2e-4, [], pipeline.estimator.transform
    pipeline.estimator.transform = lambda batch: counts.append(len(batch)) or transform(batch)
    pipeline.fit(x, y)
    return sum(counts)


def test_data_past_the_cache_is_transformed_once_and_leaves_no_file(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr("lspnet.stages.source._SAMPLE_BYTES", 70_000)
    assert count_transformed(1) == count_transformed(5) < 300
    assert not [file for file in tmp_path.rglob("*") if file.is_file()]
    monkeypatch.setattr(scratch, "_SPARE_BYTES", np.inf)
    with pytest.warns(UserWarning, match="TMPDIR"):
        assert count_transformed(5) > 1000


def test_trials_from_many_files_go_to_scratch_space(tmp_path, monkeypatch):
    for subject in range(5):
        x, y = rhythms(6, seed=subject)
        names = ["C4", "Cz", "C3"] if subject % 2 else ["C3", "Pz", "C4"]
        save_trials(tmp_path / f"sub-{subject}.npz", x, y, ch_names=names)
    config = DataConfig(path=str(tmp_path))
    in_memory = load_trials(config)
    monkeypatch.setattr(assemble, "_MAX_JOINED_BYTES", 20_000)
    spilled, rows = load_trials(config), np.array([29, 3, 14])
    assert (
        isinstance(spilled.x, SpilledTrials) and spilled.content_hash() == in_memory.content_hash()
    )
    np.testing.assert_array_equal(spilled.select(rows).x[:], in_memory.x[rows])
    monkeypatch.setattr(scratch, "_SPARE_BYTES", np.inf)
    with pytest.raises(UsageError, match="TMPDIR"):
        load_trials(config)


def test_each_channel_gets_the_fit_that_it_gets_alone():
    x = rhythms()[0] * np.array([[1e-6], [0], [1]])
    for channel, fit in enumerate(fit_channels(x, 128, 40)):
        alone = lsp.fit_hats(x[:, channel], 128, max_lag=40)
        assert vars(fit.parameters) == pytest.approx(vars(alone.parameters), rel=1e-5, abs=0)


needs_fork = pytest.mark.skipif(not can_fork(), reason="needs Linux")


@needs_fork
def test_workers_hand_back_results_and_errors_and_may_die():
    parent = os.getpid()

    def refuse():
        raise UsageError("no")

    with side_by_side([os.getpid, refuse], 2) as results:
        assert results[0]() != parent
        with pytest.raises(UsageError, match="no"):
            results[1]()
    with (
        side_by_side([lambda: os.getpid() == parent or 1 / 0] * 2, 2) as results,
        pytest.raises(ZeroDivisionError),
    ):
        results[0]()
    with (
        side_by_side([lambda: os.getpid() == parent or os._exit(9)] * 2, 2) as results,
        pytest.raises(UsageError, match="threads=1"),
    ):
        results[0]()


@needs_fork
def test_auto_gives_the_same_with_its_folds_side_by_side():
    trials = lspnet.Trials.from_arrays(*rhythms(60, amplitude=0.7), 128)
    one, two = (lspnet.evaluate(trials, "auto", threads=n, progress=False) for n in (1, 2))
    assert one.predictions.equals(two.predictions)
    x = trials.get_data()
    np.testing.assert_allclose(one.model.predict_proba(x), two.model.predict_proba(x), atol=1e-6)


@needs_fork
def test_folds_side_by_side_give_what_one_thread_gives(cli):
    save_trials("a.npz", *rhythms(60, amplitude=0.7), subject=np.arange(60) // 30)
    options = ("data.path=a.npz", "evaluation=kfold", "evaluation.per_subject=true", "logger=none")
    cli("train", *options, "model.epochs=5", "hydra.run.dir=one")
    command(
        "train", *options, "model.epochs=5", "threads=2", "hydra.run.dir=two"
    ).check_returncode()
    assert read_predictions(Path("one")).equals(read_predictions(Path("two")))
    assert len(list(Path("two/models").iterdir())) == 2
    assert read_metrics(Path("two"))["kernel"] == kernel_path()


@needs_fork
def test_no_core_idles_in_the_last_round_and_a_limit_on_threads_holds(monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(2))
    assert [workers_for(n_tasks, 2) for n_tasks in range(2, 7)] == [2, 3, 2, 3, 2]
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(8))
    assert workers_for(10, 8) == 10 and workers_for(3, 2) == 2


def test_inspect_needs_no_torch(tmp_path):
    path = save_trials(tmp_path / "a.npz")
    program = "import sys; from lspnet.cli import main; main(); assert 'torch' not in sys.modules"
    subprocess.run([sys.executable, "-c", program, "inspect", f"data.path={path}"], check=True)


def test_the_fit_on_all_trials_is_logged_by_lightning(cli):
    options = (f"data.path={save_trials('a.npz')}", "evaluation.repeats=1", "model.epochs=3")
    cli("train", *options, "hydra.run.dir=run")
    log = pd.read_csv("run/logs/version_0/metrics.csv")
    assert log.train_loss.count() == log.val_loss.count() == 3 and log.test_accuracy.count() == 1
