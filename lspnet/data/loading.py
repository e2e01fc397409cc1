"""The one way from `data.*` options to trials."""

from pathlib import Path

from lspnet.errors import UsageError

from . import datasets
from .config import DataConfig
from .cutting.assemble import assemble
from .readers.files import FileSet
from .trials import InputSpec, Trials


def load_trials(
    config: DataConfig, target: InputSpec | None = None, *, needs_labels: bool = True
) -> Trials:
    """Read, cut and check. With ``target``, for that model's input, and labels are optional."""
    needs_labels = needs_labels and not target
    files = FileSet(config) if config.name == "files" else None
    name = known_set(files, config, target) if files else config.name
    if config.classes and name != "bonn":
        raise UsageError("data.classes names sets of data=bonn. For other data use data.events.")
    if name == "bonn":
        return assemble(*datasets.bonn(config, None if target else "A-E"), target, needs_labels)
    if not files or name != "files":
        recordings, config = getattr(datasets, name)(config)
        return assemble(recordings, config, target, needs_labels)
    trials = assemble(files.recordings(), config, target, needs_labels)
    trials.warnings += files.notes()
    return trials


def known_set(files: FileSet, config: DataConfig, target: InputSpec | None = None) -> str:
    """A named data set, if the files are one and the user gave no other way to read them."""
    if not Path(config.path or "").expanduser().is_dir():
        return "files"
    if datasets.looks_like_bonn(files.paths) and not config.events:
        return "bonn"
    says_how = target or config.events or config.tmax or config.window
    return "eegmmidb" if datasets.looks_like_eegmmidb(files.paths) and not says_how else "files"
