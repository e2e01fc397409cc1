"""The one way from `data.*` options to trials."""

from collections.abc import Mapping
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from lspnet.errors import UsageError
from lspnet.options import configure
from lspnet.presets import data_options

from . import datasets
from .config import DataConfig
from .cutting.assemble import assemble
from .meaning.ids import repeated_names
from .readers import memory
from .readers.files import FileSet
from .trials import InputSpec, Trials


def load_trials(
    config: DataConfig, target: InputSpec | None = None, *, needs_labels: bool = True
) -> Trials:
    """Read, cut and check. With ``target``, for that model's input, and labels are optional."""
    trials = _load(config, target, needs_labels and not target)
    trials.warnings += trials.ledger.warnings()
    return trials


def _load(config: DataConfig, target: InputSpec | None, needs_labels: bool) -> Trials:
    files = FileSet(config) if config.name == "files" else None
    name = known_set(files, config, target) if files else config.name
    if config.classes and name != "bonn":
        raise UsageError("data.classes names sets of data=bonn. For other data use data.events.")
    if name == "bonn":
        return assemble(*datasets.bonn(config, None if target else "A-E"), target, needs_labels)
    if not files or name != "files":
        recordings, config = getattr(datasets, name)(config)
        return assemble(recordings, config, target, needs_labels)
    trials = assemble(files.recordings(), config, target, needs_labels, files.study.ledger)
    trials.warnings += files.close()
    nameless = trials.subjects == ""
    classes = zip(trials.files[nameless].tolist(), trials.y[nameless].tolist(), strict=True)
    trials.repeated_names = repeated_names(dict(classes))
    return trials


def read_source(
    source: Any, options: Mapping[str, Any], target: InputSpec | None = None
) -> tuple[Trials, dict[str, Any]]:
    """Read a path or MNE objects with these keywords. Return the trials and all their options."""
    if source is None or isinstance(source, str | PathLike):
        path = None if source is None else fspath(source)
        complete = data_options(path, {"name": "files", **options} if target else options)
        return load_trials(configure(DataConfig, complete, "data"), target), complete
    complete = data_options(None, {"name": "files", **options})
    config = configure(DataConfig, complete, "data")
    trials = assemble(memory.from_mne(source, config), config, target, not target)
    trials.warnings += trials.ledger.warnings()
    return trials, complete


def known_set(files: FileSet, config: DataConfig, target: InputSpec | None = None) -> str:
    """A named data set, if the files are one and the user gave no other way to read them."""
    if not Path(config.path or "").expanduser().is_dir():
        return "files"
    if datasets.looks_like_bonn(files.paths) and not config.events:
        return "bonn"
    says_how = target or config.events or config.tmax or config.window
    return "eegmmidb" if datasets.looks_like_eegmmidb(files.paths) and not says_how else "files"
