"""The rules of the Brain Imaging Data Structure: what is a recording, and which table is its."""

import re
from pathlib import Path

from .study import Study

_DEEPEST = 4  # a recording lies in sub-*/ses-*/eeg


def dataset_root(path: Path) -> Path | None:
    parents = path.absolute().parents[:_DEEPEST]
    return next((p for p in parents if (p / "dataset_description.json").is_file()), None)


def is_recording(path: Path) -> bool:
    return bool(re.fullmatch(r"sub-.+_(i?eeg|meg)\.[\w.]+", path.name))


def _entities(path: Path) -> set[str]:
    return set(path.name.split("_")[:-1])


def inherited(path: Path, suffix: str, study: Study) -> Path | None:
    """The nearest table at or above a recording with no entity that the recording lacks."""
    if not is_recording(path):
        return None
    folders = path.absolute().parents
    root = dataset_root(path) or folders[0]
    for folder in folders[: folders.index(root) + 1]:
        tables = study.beside(folder, rf"(?:.*_)?({suffix})\.tsv").get(suffix, [])
        if fitting := [table for table in tables if _entities(table) <= _entities(path)]:
            return max(fitting, key=lambda table: len(_entities(table)))
    return None
