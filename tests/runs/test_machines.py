"""Other people's machines, by stand-ins: old cards, full memory, clusters, newer libraries."""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import FAST, make_pipeline, read_metrics, rhythms, save_trials
from processes import command
from sklearn.linear_model import LogisticRegression

from lspnet import UsageError
from lspnet.data.limits import GB, available_memory
from lspnet.functional.compiled import transforms
from lspnet.functional.memory import free_bytes, gpu_block_bytes
from lspnet.models.base import FitContext
from lspnet.models.linear import Linear
from lspnet.report import run as run_report
from lspnet.report import scalp
from lspnet.runs import devices
from lspnet.runs.children import started_ranks
from lspnet.runs.experiment import Experiment
from lspnet.stages.source import Source

TRAIN = ("train", "data.path=a.npz", *FAST, "hydra.run.dir=run")
TUNE = ("tune", "data.path=a.npz", "estimator=hann", "model=logistic", "hydra.run.dir=run")
without_gpu = pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine without a GPU")


@pytest.fixture(autouse=True)
def data(cli):
    save_trials("a.npz")


@without_gpu
def test_a_card_that_cannot_be_used_is_explained_and_left_alone(cli, refused, monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)  # as under an old driver
    monkeypatch.setattr(devices, "_SMALL_JOB", 0)
    devices._say_once.cache_clear()
    assert "Update the driver" in cli(*TRAIN) and read_metrics(Path("run"))["device"] == "cpu"
    assert "Wrote" in cli("predict", "checkpoint=run", "data.path=a.npz")
    assert "Update the driver" in refused(*TRAIN, "trainer.accelerator=gpu")
    assert "1 problem" in refused("doctor")


def test_a_gpu_is_asked_for_deterministic_kernels():
    for trainer, expected in [({}, (True, True)), ({"deterministic": True}, (True, False))]:
        with devices.repeatable(trainer, torch.device("cuda")):
            only_warns = torch.is_deterministic_algorithms_warn_only_enabled()
            assert (torch.are_deterministic_algorithms_enabled(), only_warns) == expected
        assert not torch.are_deterministic_algorithms_enabled()


@pytest.mark.parametrize("precision", ["bf16-true", "16-true", "64-true", 64, "transformer-engine"])
def test_a_precision_that_would_change_the_stored_types_is_refused_at_once(refused, precision):
    assert "bf16-mixed" in refused("train", f"trainer.precision={precision}")


@pytest.mark.parametrize("precision", ["16-mixed", "bf16-mixed", 32])
@pytest.mark.parametrize("model", ["mlp", "cnn"])
def test_the_other_precisions_train_deterministically(model, precision):
    x, y = rhythms()
    trainer = {"precision": precision, "deterministic": True, "max_epochs": 10}
    pipeline = make_pipeline({"estimator": "hann", "model": model}, x, y)
    with devices.repeatable(trainer, torch.device("cpu")):
        pipeline.fit(x, y, FitContext(trainer=trainer))
    assert (pipeline.predict_proba(x).argmax(1) == y).all()


def test_blocks_are_sized_by_the_free_memory(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    for name in ("memory_reserved", "memory_allocated"):
        monkeypatch.setattr(torch.cuda, name, lambda device: 0)
    for free, expected in [(80 * GB, 2**28), (GB + 5, 2**26), (0, 2**22)]:
        monkeypatch.setattr(torch.cuda, "mem_get_info", lambda device, free=free: (free, 0))
        free_bytes.cache_clear()
        assert gpu_block_bytes(torch.device("cuda")) == expected
    free_bytes.cache_clear()


def run_out(*_):
    raise torch.OutOfMemoryError("CUDA out of memory")


def test_running_out_of_memory_retries_smaller_and_then_names_the_options(refused, monkeypatch):
    x = rhythms()[0]
    source = Source(x, np.arange(len(x)), torch.device("cpu"), 32, np.inf)
    doubled = source.then(lambda batch: run_out() if len(batch) > 5 else 2 * batch).collect()
    np.testing.assert_array_equal(doubled, 2 * x)
    monkeypatch.setattr(Linear, "fit_source", run_out)
    assert "data.channels" in refused(*TRAIN)


@pytest.mark.parametrize("error", [RuntimeError("cuDNN failed"), SystemExit(9)])
def test_a_search_goes_on_past_a_candidate_that_fails_or_kills_it(cli, monkeypatch, error):
    test = Experiment.test

    def failing(self, *arguments):
        if self.config.estimator["fmin"] == 7:
            raise error
        return test(self, *arguments)

    monkeypatch.setattr(Experiment, "test", failing)
    search = (*TUNE, "tune.space.estimator.fmin=[5,7]", "tune.trials=4")
    for _ in range(13):
        try:
            cli(*search)
            break
        except SystemExit:
            assert isinstance(error, SystemExit)
    rows = read_metrics(Path("run"), "tune")["candidates"]
    assert {(row["parameters"]["estimator.fmin"], row["state"]) for row in rows} == {
        (5, "complete"),
        (7, "fail"),
    }


def test_a_rank_that_dies_before_it_joins_stops_the_job(tmp_path):
    dying = [sys.executable, "-c", "input(); raise SystemExit(9)"]
    with (
        pytest.raises(UsageError, match="rank 1 failed: it ended with status 9"),
        started_ranks(dying, {}, 2, tmp_path, {}),
    ):
        time.sleep(60)


@pytest.mark.slow
def test_a_rank_that_fails_alone_shows_its_error(monkeypatch):
    Path("site").mkdir()
    Path("site/sitecustomize.py").write_text(
        "import os\n"
        "if os.environ.get('RANK') == '1':\n"
        "    from lspnet.models.networks.callbacks import Curves\n"
        "    Curves._record = lambda *_: 1 / 0\n"
    )
    folders = filter(None, [str(Path("site").resolve()), os.environ.get("PYTHONPATH")])
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(folders))
    done = command("train", "data.path=a.npz", "trainer.accelerator=cpu", "trainer.devices=2")
    assert done.returncode and "rank 1 failed" in done.stderr and "ZeroDivision" in done.stderr


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/slurm/job_1/step_0", "slurm/job_1/memory.max"),
        ("5:memory:/slurm/job_1/step_0", "memory/slurm/job_1/memory.limit_in_bytes"),
    ],
)
def test_the_memory_limit_of_a_slurm_job_is_seen(tmp_path, line, file):
    files = {"proc/self/cgroup": f"3:cpu:/\n{line}\n", f"sys/fs/cgroup/{file}": str(GB)}
    for name, text in {**files, "sys/fs/cgroup/memory.max": "max"}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert available_memory(tmp_path) < GB


def test_each_task_may_see_its_own_gpu_alone(monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(devices, "gpu_problem", lambda index: None)
    for key, value in {"PROCID": "3", "STEP_NUM_TASKS": "4", "GPUS_PER_TASK": "1"}.items():
        monkeypatch.setenv(f"SLURM_{key}", value)
    assert devices.choose_devices({"devices": 4}) == [torch.device("cuda", 0)] * 4


def test_train_starts_where_argparse_checks_its_help_texts(cli, monkeypatch):
    if sys.version_info < (3, 14):
        add = argparse.ArgumentParser.add_argument

        def add_and_check(parser, *names, **options):
            parser._check_help(action := add(parser, *names, **options))
            return action

        def check(parser, action):
            return action.help and "%" in action.help

        monkeypatch.setattr(argparse._ActionsContainer, "_check_help", check, raising=False)
        monkeypatch.setattr(argparse.ArgumentParser, "add_argument", add_and_check)
    assert "Report" in cli(*TRAIN)


@pytest.mark.spoils_a_figure
def test_a_figure_that_cannot_be_drawn_costs_no_result(cli, monkeypatch):

    monkeypatch.setattr("lspnet.report.scalp.placed_info", run_out)
    monkeypatch.setattr(run_report, "outcome_sections", run_out)
    cli(*TRAIN, "spatial=csp")
    assert read_metrics(Path("run"))["accuracy"] > 0.9
    assert Path("run/report.html").read_text().count("could not be drawn") >= 2


@pytest.mark.filterwarnings("error")
def test_the_montage_goes_by_a_name_that_mne_keeps():
    assert len(scalp.scalp(["C3", "C4", "Fz", "Oz"])[0]) == 4


def test_the_doctor_passes_here_and_notices_a_wrong_result(cli, refused, monkeypatch):
    printed = cli("doctor")
    assert "All checks passed" in printed and torch.__version__.partition("+")[0] in printed
    if "Kernel    torch" not in printed:
        monkeypatch.setattr(transforms, "_run", lambda *arguments: arguments[-1].fill(1))
        assert "problem(s)" in refused("doctor")


def test_a_kernel_that_cannot_run_is_refused_before_any_fold(refused, monkeypatch):
    monkeypatch.setenv("LSPNET_KERNEL", "neon")
    assert "Choose from: torch" in refused(*TRAIN, "estimator=none", "features=covariance")
    assert not list(Path().glob("run/folds/*")) and "LSPNET_KERNEL=neon" in refused("doctor")


def test_a_closed_pipe_is_not_blamed_on_a_path():
    reader, writer = os.pipe()
    os.close(reader)
    line = [sys.executable, "-uc", "from lspnet.cli import main; main()", "--version"]
    run = subprocess.run(line, stdout=writer, stderr=subprocess.PIPE, text=True, check=False)
    os.close(writer)
    assert run.returncode and "read the output has ended" in run.stderr


def test_the_penalty_goes_by_the_name_that_scikit_learn_knows(cli, monkeypatch):
    class Renamed(LogisticRegression):
        def __init__(self, alpha=1.0, max_iter=100, tol=1e-4, warm_start=False):
            super().__init__(max_iter=max_iter, tol=tol, warm_start=warm_start)
            self.alpha = alpha

        def fit(self, *arguments, **options):
            alphas.add(self.alpha)
            return super().fit(*arguments, **options)

    alphas = set()
    monkeypatch.setattr("sklearn.linear_model.LogisticRegression", Renamed)
    cli(*TRAIN, "model.C=4")
    assert alphas == {0.25, 1}  # the second is that of the calibration's slope


@pytest.mark.parametrize(
    ("given", "spins"),
    [({}, "10000"), ({"GOMP_SPINCOUNT": "7"}, "7"), ({"OMP_WAIT_POLICY": "active"}, "None")],
)
def test_a_command_keeps_the_users_openmp_settings_and_leaves_the_collector_alone(given, spins):
    script = """
import gc, os, sys
from lspnet.cli import main
before = gc.get_threshold(), list(gc.callbacks), sys.unraisablehook
main()
assert before == (gc.get_threshold(), gc.callbacks, sys.unraisablehook)
print(os.environ.get("GOMP_SPINCOUNT"))
"""
    kept = {k: v for k, v in os.environ.items() if k not in ("GOMP_SPINCOUNT", "OMP_WAIT_POLICY")}
    printed = subprocess.check_output([sys.executable, "-c", script], env=kept | given, text=True)
    assert printed.split()[-1] == spins
