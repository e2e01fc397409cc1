"""Whole commands for benchmark.py, from start to exit, against an earlier commit."""

import json
import os
import re
import runpy
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import numpy as np
from tasks import NUMBER_TASKS, TASKS

ROOT = Path(__file__).parents[2]
_SECONDS_A_ROUND = 30  # a slower command gets fewer rounds
_QUIET: dict = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
_KERNEL_BUILDER = "lspnet/functional/compiled/build.py"


def _sweep(data: Path, scratch: Path) -> list[str]:
    arrays = dict(np.load(data / TASKS["imagery_2b"][0]))
    n_trials = len(arrays["y"])
    every_third = {k: v[::3] if v.shape[:1] == (n_trials,) else v for k, v in arrays.items()}
    np.savez(path := scratch / "third.npz", **every_third)
    points = (
        "model.lr=0.001,0.003,0.01,0.03",
        "model.hidden=[20,20],[64,64]",
        "model.dropout=0,0.2",
    )
    folds = ("evaluation=cross_subject", "evaluation.folds=3")
    return ["train", "-m", f"data.path={path}", "features=power", *points, *folds, "keep=best"]


def _commands(data: Path | None, scratch: Path) -> dict[str, list[str]]:
    commands = {"`python train.py estimator=lsp_hats`": ["train", "estimator=lsp_hats"]}
    if data:
        folder = data.resolve() / "eegmmidb"
        options = ["data=eegmmidb", "evaluation=kfold", "evaluation.per_subject=true"]
        commands["`lspnet inspect`, one EDF file"] = [
            "inspect",
            f"data.path={min(folder.rglob('*.edf'))}",
        ]
        commands[f"`lspnet train {' '.join(options)}`"] = ["train", *options, f"data.path={folder}"]
        for name in ("speller", "schizophrenia", "faces", "anaesthesia"):
            path, given = (TASKS | NUMBER_TASKS)[name]
            preset = "experiment=auto" + " context=past" * (name in NUMBER_TASKS)
            options = [f"data.path={data.resolve() / path}", *preset.split(), *given.split()]
            commands[f"`lspnet train {preset}` on `{name}`"] = ["train", *options]
        commands["a sweep of 16 points with `keep=best`"] = _sweep(data, scratch)
    return commands


def _run(source: Path, arguments: list[str]) -> tuple[float, str]:
    if "\nkeep:" not in (source / "conf/train.yaml").read_text():  # it keeps all
        arguments = [word for word in arguments if not word.startswith("keep=")]
    with tempfile.TemporaryDirectory() as folder:
        environment, start = {**os.environ, "PYTHONPATH": str(source)}, time.perf_counter()
        command = [sys.executable, "-m", "lspnet", *arguments]
        with subprocess.Popen(command, cwd=folder, env=environment, **_QUIET) as process:
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"This command failed: lspnet {' '.join(arguments)}")
        seconds, found = time.perf_counter() - start, list(Path(folder).rglob("metrics.json"))
        metrics = json.loads(found[0].read_text()) if found else {}
        score = metrics.get("accuracy", metrics.get("r2"))
        return seconds, f"{'–' if score is None else round(score, 3)}, {usage.ru_maxrss >> 10} MB"


def race_commands(commit: str, data: Path | None, rounds: int, match: str) -> Iterator[list[str]]:
    with tempfile.TemporaryDirectory() as earlier:
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-xC", earlier], input=archive, check=True)
        if (builder := Path(earlier, _KERNEL_BUILDER)).exists():  # as installing it would
            runpy.run_path(str(builder))["build"]()
        subprocess.run(
            [sys.executable, "-m", "compileall", "-q", earlier, ROOT / "lspnet"], check=True
        )
        for title, arguments in _commands(data, Path(earlier)).items():
            if not re.search(match, title):
                continue
            deadline = time.perf_counter() + rounds * _SECONDS_A_ROUND
            pairs: list[list[tuple[float, str]]] = []
            while len(pairs) < rounds and time.perf_counter() < deadline:
                pairs.append([_run(source, arguments) for source in (ROOT, Path(earlier))])
            now, then = (median(pair[side][0] for pair in pairs) for side in (0, 1))
            scores = " / ".join(score for _, score in pairs[0])
            yield [title, f"{now:.3g} / {then:.3g}", f"{then / now:.2f}×", scores]
