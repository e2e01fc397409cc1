"""Whole commands for benchmark.py, from start to exit, against an earlier commit."""

import json
import os
import runpy
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from tasks import TASKS

ROOT = Path(__file__).parents[1]
_SECONDS_A_ROUND = 30  # a slower command gets fewer rounds
_KERNEL_BUILDER = "lspnet/functional/compiled/build.py"


def _commands(data: Path | None) -> dict[str, list[str]]:
    commands = {"`python train.py estimator=lsp_hats`": ["train", "estimator=lsp_hats"]}
    if data:
        folder = data.resolve() / "eegmmidb"
        options = ["data=eegmmidb", "evaluation=kfold", "evaluation.per_subject=true"]
        commands["`lspnet inspect`, one EDF file"] = [
            "inspect",
            f"data.path={min(folder.rglob('*.edf'))}",
        ]
        commands[f"`lspnet train {' '.join(options)}`"] = ["train", *options, f"data.path={folder}"]
        for name in ("speller", "schizophrenia"):
            path, given = TASKS[name]
            options = ["experiment=auto", f"data.path={data.resolve() / path}", *given.split()]
            commands[f"`lspnet train experiment=auto` on `{name}`"] = ["train", *options]
    return commands


def _run(source: Path, arguments: list[str]) -> tuple[float, str]:
    with tempfile.TemporaryDirectory() as folder:
        environment, start = {**os.environ, "PYTHONPATH": str(source)}, time.perf_counter()
        command = [sys.executable, "-m", "lspnet", *arguments]
        subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
        seconds, found = time.perf_counter() - start, list(Path(folder).rglob("metrics.json"))
        return seconds, f"{json.loads(found[0].read_text())['accuracy']:.3f}" if found else "–"


def race_commands(commit: str, data: Path | None, rounds: int) -> Iterator[list[str]]:
    with tempfile.TemporaryDirectory() as earlier:
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-xC", earlier], input=archive, check=True)
        if (builder := Path(earlier, _KERNEL_BUILDER)).exists():  # as installing it would
            runpy.run_path(str(builder))["build"]()
        subprocess.run(
            [sys.executable, "-m", "compileall", "-q", earlier, ROOT / "lspnet"], check=True
        )
        for title, arguments in _commands(data).items():
            deadline = time.perf_counter() + rounds * _SECONDS_A_ROUND
            pairs: list[list[tuple[float, str]]] = []
            while len(pairs) < rounds and time.perf_counter() < deadline:
                pairs.append([_run(source, arguments) for source in (ROOT, Path(earlier))])
            now, then = (median(pair[side][0] for pair in pairs) for side in (0, 1))
            scores = " / ".join(score for _, score in pairs[0])
            yield [title, f"{now:.3g} / {then:.3g}", f"{then / now:.2f}×", scores]
