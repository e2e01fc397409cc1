"""Sweeps, comparisons, searches and DDP."""

import importlib
import shlex
from pathlib import Path

import hydra
import numpy as np
import pandas as pd
import pytest
from helpers import FAST, read_metrics, read_predictions, rhythms, save_trials
from processes import command
from threadpoolctl import threadpool_limits

from lspnet.cli.config import CONF, normalise
from lspnet.data.config import DataConfig
from lspnet.data.loading import load_trials
from lspnet.runs.experiment import Experiment

QUICK = ("data.path=a.npz", "evaluation.repeats=2", "model.epochs=4")
SEARCH = ("tune", "data.path=a.npz", "estimator=hann", "model=logistic", "hydra.run.dir=search")


@pytest.fixture(autouse=True)
def data(cli):
    save_trials("a.npz", *rhythms(45, n_classes=3, amplitude=1))


@pytest.mark.slow
def test_one_worker_and_two_give_the_same_sweep(cli):
    sweep = ("train", "-m", *QUICK, "estimator=hann,lsp_hats", "model=mlp,cnn", "keep=scores")
    assert "p (Holm)" in cli(*sweep, "hydra.sweep.dir=one")
    command(
        *sweep, "hydra/launcher=joblib", "hydra.launcher.n_jobs=2", "hydra.sweep.dir=two"
    ).check_returncode()
    one, two = (
        pd.read_csv(f"{folder}/leaderboard.csv").drop(columns="fit_seconds")
        for folder in ("one", "two")
    )
    assert one.equals(two) and one.balanced_accuracy.is_monotonic_decreasing
    assert (one.p_holm >= one.p_value).sum() == 3
    for job in "0123":
        assert read_predictions(Path("one", job)).equals(read_predictions(Path("two", job)))


def test_the_simulated_trials_are_the_same_data_on_any_number_of_threads():
    hashes = set()
    for n_threads in (1, 2):
        with threadpool_limits(n_threads):
            hashes.add(load_trials(DataConfig(name="simulated")).content_hash())
    assert len(hashes) == 1


def test_a_failed_job_stays_in_the_table_and_stops_no_other(refused):
    message = refused(
        "train", "-m", "data.path=a.npz", *FAST, "estimator.fmax=500,30", "hydra.sweep.dir=s"
    )
    finished, failed = pd.read_csv("s/leaderboard.csv").status
    assert finished == "finished" and "Nyquist" in failed and "1 job(s)" in message
    assert "different sweep" in refused("train", "-m", *FAST, "hydra.sweep.dir=s")


def test_runs_on_different_splits_are_not_ranked_together(cli, refused):
    for seed in (0, 1):
        cli("train", "data.path=a.npz", *FAST, f"seed={seed}", f"hydra.run.dir=runs/{seed}")
    assert "different data or splits" in refused("compare", "runs")
    cli("compare", "runs", "--separately")
    assert pd.read_csv("runs/leaderboard.csv")["rank"].tolist() == [1, 1]


def test_subjects_are_compared_by_wilcoxons_test(cli):
    save_trials("b.npz", *rhythms(48), subject=np.arange(48) // 8)
    arguments = ("data.path=b.npz", *FAST[:3], "evaluation=cross_subject", "estimator.fmin=38,5")
    cli("train", "-m", *arguments, "features=power", "hydra.sweep.dir=s")
    assert "Wilcoxon" in Path("s/report.html").read_text()
    assert pd.read_csv("s/leaderboard.csv").p_value[1] <= 2 / 2**5


@pytest.mark.slow
def test_ddp_scores_like_one_process_and_does_not_relaunch_a_sweep(cli):
    cli("train", *QUICK, "hydra.run.dir=single")
    ddp = ("trainer.accelerator=cpu", "trainer.devices=2", "trainer.strategy=ddp")
    done = command("train", "-m", *QUICK, *ddp, "seed=0,1", "hydra.sweep.dir=ddp")
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Model: ") == 2
    single, shared = read_predictions(Path("single")), read_predictions(Path("ddp/0"))
    assert len(shared) == 2 * 9 and read_metrics(Path("ddp/0"))["n_processes"] == 2
    pd.testing.assert_frame_equal(shared, single, atol=1e-3)


def test_tasks_that_do_not_match_the_devices_are_refused(refused, monkeypatch):
    monkeypatch.setenv("SLURM_PROCID", "0")
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "3")
    assert "tasks_per_node=2" in refused("train", "trainer.accelerator=cpu", "trainer.devices=2")


def test_a_search_on_noise_reports_chance(cli):
    save_trials("a.npz", *rhythms(120, amplitude=0))
    assert "Not shown to be better than chance" in cli(*SEARCH, "tune.trials=20")
    result = read_metrics(Path("search"), "tune")
    low, high = result["test"]["intervals"]["balanced_accuracy"]
    assert low < 0.5 < high and result["best"]["validation"] > 0.5
    assert "pruned" in {row["state"] for row in result["candidates"]}


def test_a_search_finds_the_band_without_seeing_a_test_trial(cli, monkeypatch):
    seen, fit = [], Experiment.fit

    def watched(self, *arguments, **trainer):
        seen.append(set(self.trials.digests.tolist()))
        return fit(self, *arguments, **trainer)

    monkeypatch.setattr(Experiment, "fit", watched)
    cli(*SEARCH, "features=power", "tune.space.estimator.fmin=[38,5,500]", "tune.trials=8")
    result = read_metrics(Path("search"), "tune")
    assert result["best"]["parameters"] == {"estimator.fmin": 5}
    *searched, everything = seen
    assert len(everything - set().union(*searched)) == len(result["test"]["trials"])
    assert "Better than chance" in cli(*shlex.split(result["command"])[1:])


@pytest.mark.parametrize(
    ("options", "tasks", "gpus"),
    [("seed=0", 1, 1), ("trainer.devices=4", 4, 4), ("trainer.accelerator=cpu", 1, None)],
)
def test_slurm_is_asked_for_a_task_and_a_gpu_for_each_device(options, tasks, gpus):
    importlib.import_module("lspnet.cli.train")
    with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
        overrides = normalise(["hydra/launcher=submitit_slurm", options])
        launcher = hydra.compose("train", overrides, return_hydra_config=True).hydra.launcher
        assert (launcher.tasks_per_node, launcher.gpus_per_node) == (tasks, gpus)
