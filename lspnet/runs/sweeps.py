"""The jobs of a sweep: which folder each has, and how it ended."""

import hashlib
from collections.abc import Sequence
from itertools import chain, count
from pathlib import Path
from typing import Any

from filelock import FileLock

from .folder import RunFolder

JOBS = ".jobs"  # beside the runs' folders, so that a job shows even if it never got one


def job_key(overrides: Sequence[str]) -> list[str]:
    """Return what tells a job from the others, however the sweep around it has grown."""
    return sorted(word for word in overrides if not word.lstrip("+").startswith("keep="))


def gives_a_run(job: dict[str, Any]) -> bool:
    """A search that is not nested leaves nothing to rank."""
    return bool(job["config"].get("tune", {"nested": True}).get("nested"))


def recorded_jobs(sweep: Path) -> list[dict[str, Any]]:
    folder = RunFolder(sweep / JOBS)
    return [folder.read(file.stem) or {} for file in sorted(folder.path.glob("[!.]*.json"))]


def place_job(sweep: Path, offered: Path, job: dict[str, Any]) -> Path:
    """Record a job, and return its folder. Hydra numbers the jobs anew when a sweep grows."""
    (sweep / JOBS).mkdir(parents=True, exist_ok=True)
    with FileLock(sweep / JOBS / ".lock"):
        keys = {known["run"]: known.get("key") for known in recorded_jobs(sweep)}
        run = offered.resolve().relative_to(sweep.resolve()).as_posix()
        if job["key"] in keys.values():
            run = next(name for name, key in keys.items() if key == job["key"])
        elif keys.get(run):  # a record of format 4 or older has no key, and keeps its number
            run = next(name for name in chain([run], map(str, count())) if name not in keys)
        record_job(sweep, sweep / run, job, None)
    return sweep.absolute() / run


def record_job(sweep: Path, folder: Path, job: dict[str, Any], error: str | None) -> None:
    run = folder.resolve().relative_to(sweep.resolve()).as_posix()
    name = hashlib.sha256(run.encode()).hexdigest()[:16]
    RunFolder(sweep / JOBS).write(name, {**job, "run": run, "error": error})
