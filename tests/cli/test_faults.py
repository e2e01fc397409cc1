"""Kills, full disks and other runs' folders."""

import errno
import io
import signal
import subprocess
import time
from pathlib import Path

import pytest
from helpers import FAST, LSPNET, read_metrics, read_predictions, rhythms, save_trials

import lspnet
from lspnet.cli import terminal
from lspnet.runs.folder import RunFolder

TRAIN = ("train", "data.path=a.npz", "evaluation.repeats=4", "model.epochs=20")
TUNE = ("tune", "data.path=a.npz", "estimator=hann", "model=logistic", "tune.trials=14")


@pytest.fixture(autouse=True)
def data(cli):
    save_trials("a.npz", *rhythms(amplitude=0.7))


def start(*arguments):
    return subprocess.Popen(
        [*LSPNET, *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        # A shell starts background jobs with SIGINT ignored, and children inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def stop_once(path, process, number, delay):
    while not Path(path).exists():
        assert process.poll() is None, process.stdout.read()
        time.sleep(0.005)
    time.sleep(delay)
    process.send_signal(number)
    printed = process.communicate(timeout=60)[0]
    assert process.returncode and "Traceback" not in printed


def snapshot(folder):
    return {
        f: (f.read_bytes(), f.stat().st_mtime_ns)
        for f in Path(folder).rglob("*.*")
        if f.name[0] != "."
    }


@pytest.mark.slow
def test_a_run_that_is_stopped_again_and_again_ends_like_an_unbroken_one(cli):
    cli(*TRAIN, "hydra.run.dir=whole")
    kept = {}
    for path, number, delay in [
        ("folds/1.json", signal.SIGTERM, 0.15),
        ("folds/2.json", signal.SIGINT, 0.15),
        ("folds/4.json", signal.SIGKILL, 0.15),
        ("model.pt", signal.SIGKILL, 0),
    ]:
        stop_once(f"run/{path}", start(*TRAIN, "hydra.run.dir=run"), number, delay)
        kept = snapshot("run/folds") | kept
    cli(*TRAIN, "hydra.run.dir=run")
    assert read_predictions(Path("run")).equals(read_predictions(Path("whole")))
    assert snapshot("run/folds") == kept
    x = rhythms()[0]
    assert (lspnet.load("run").predict_proba(x) == lspnet.load("whole").predict_proba(x)).all()


@pytest.mark.slow
def test_a_search_that_is_killed_again_and_again_ends_like_an_unbroken_one(cli):
    cli(*TUNE, "hydra.run.dir=whole")
    for candidate, delay in [(0, 0), (8, 0.1)]:
        stop_once(
            f"run/.locks/{candidate}", start(*TUNE, "hydra.run.dir=run"), signal.SIGKILL, delay
        )
    cli(*TUNE, "hydra.run.dir=run")
    assert read_metrics(Path("run"), "tune") == read_metrics(Path("whole"), "tune")


@pytest.mark.slow
def test_two_workers_share_a_search():
    workers = [start(*TUNE, "hydra.run.dir=run") for _ in range(2)]
    printed = "".join(worker.communicate(timeout=300)[0] for worker in workers)
    assert [worker.returncode for worker in workers] == [0, 0], printed
    assert all(printed.count(f"Candidate {number} (") == 1 for number in range(14))
    assert read_metrics(Path("run"), "tune")["n_winners_tested"] == 1


@pytest.mark.parametrize("victim", ["2.json", "model.pt", "metrics.json"])
def test_a_full_disk_loses_nothing(cli, refused, monkeypatch, victim):
    arguments, write = ("train", "data.path=a.npz", *FAST), Path.write_bytes

    def write_half(path, content):
        if not path.name.endswith(victim):
            return write(path, content)
        write(path, content[: len(content) // 2])
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", write_half)
        assert "disk is full" in refused(*arguments, "hydra.run.dir=run")
    assert not list(Path("run").rglob(f"*{victim}"))
    for folder in ("run", "whole"):
        cli(*arguments, f"hydra.run.dir={folder}")
    assert read_predictions(Path("run")).equals(read_predictions(Path("whole")))


def test_another_runs_folder_is_left_as_it_is(cli, refused):
    arguments = ("train", "data.path=a.npz", *FAST, "hydra.run.dir=run")
    cli(*arguments)
    before = snapshot("run")
    assert "seed was 0" in refused(*arguments, "seed=1")
    assert "different config" in refused("study", "name=mse", "hydra.run.dir=run")
    assert "different config" in refused("tune", *arguments[1:])
    with RunFolder(Path("run")).exclusive():
        assert "Another run" in refused(*arguments)
    save_trials("a.npz", *rhythms(seed=1))
    assert "different data" in refused(*arguments)
    assert snapshot("run") == before


def test_windows_gets_its_own_quotes_and_no_crash_from_its_code_page(monkeypatch):
    monkeypatch.setattr("sys.stdout", out := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    terminal.show_table(["Класс"], [["Покой"]])
    out.flush()
    assert b"\\u041f" in out.buffer.getvalue()
    monkeypatch.setattr("sys.platform", "win32")
    assert terminal.command_line(["data.events=[1,2]", "a b"]) == 'data.events=[1,2] "a b"'
