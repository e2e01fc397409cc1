"""Kills, full disks and other runs' folders."""

import errno
import io
import signal
from pathlib import Path

import pytest
from helpers import FAST, read_metrics, read_predictions, rhythms, save_trials
from processes import Command

import lspnet
from lspnet.cli import terminal
from lspnet.runs.folder import RunFolder

TRAIN = ("train", "data.path=a.npz", "evaluation.repeats=4", "model.epochs=20")
TUNE = ("tune", "data.path=a.npz", "estimator=hann", "model=logistic", "tune.trials=9")


@pytest.fixture(autouse=True)
def data(cli):
    save_trials("a.npz", *rhythms(amplitude=0.7))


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
        ("run.json", signal.SIGKILL, 0),
        ("folds/1.json", signal.SIGTERM, 0.15),
        ("folds/2.json", signal.SIGINT, 0.15),
        ("folds/4.json", signal.SIGKILL, 0.15),
        ("model.pt", signal.SIGKILL, 0),
    ]:
        Command(*TRAIN, "hydra.run.dir=run").stop_once(f"run/{path}", number, delay)
        kept = snapshot("run/folds") | kept
    cli(*TRAIN, "hydra.run.dir=run")
    assert read_predictions(Path("run")).equals(read_predictions(Path("whole")))
    assert snapshot("run/folds") == kept
    x = rhythms()[0]
    assert (lspnet.load("run").predict_proba(x) == lspnet.load("whole").predict_proba(x)).all()


@pytest.mark.slow
def test_a_search_that_is_killed_again_and_again_ends_like_an_unbroken_one(cli):
    cli(*TUNE, "hydra.run.dir=whole")
    for candidate, delay in [(0, 0), (3, 0.05), (6, 0.1)]:
        Command(*TUNE, "hydra.run.dir=run").stop_once(f"run/.locks/{candidate}", delay=delay)
    cli(*TUNE, "hydra.run.dir=run")
    assert read_metrics(Path("run"), "tune") == read_metrics(Path("whole"), "tune")


@pytest.mark.slow
def test_two_workers_share_a_search():
    started = [Command(*TUNE, "hydra.run.dir=run") for _ in range(2)]
    workers = [worker.wait() for worker in started]
    assert [worker.returncode for worker in workers] == [0, 0], workers
    printed = "".join(worker.stdout for worker in workers)
    assert all(printed.count(f"Candidate {number} (") == 1 for number in range(9))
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
