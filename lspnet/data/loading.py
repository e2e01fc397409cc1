"""The one way from `data.*` options to trials."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from os import PathLike, fspath
from pathlib import Path
from typing import Any, NamedTuple

from lspnet.errors import UsageError
from lspnet.options import configure
from lspnet.presets import data_options

from . import datasets
from .config import DataConfig
from .cutting.assemble import assemble
from .ledger import Ledger
from .meaning.ids import repeated_names
from .readers import memory
from .readers.files import FileSet
from .recording import Recording
from .sets import files_apart, joined, names_of
from .trials import InputSpec, Trials


class Opened(NamedTuple):
    """Recordings that are read one by one."""

    recordings: Iterator[Recording]
    config: DataConfig
    ledger: Ledger
    files: FileSet | None = None

    def close(self) -> list[str]:
        """Once all are read, return the warnings about the files and their tables."""
        return [*(self.files.close() if self.files else []), *self.ledger.warnings()]

    def trials(self, target: InputSpec | None, needs_labels: bool) -> Trials:
        trials = assemble(self.recordings, self.config, target, needs_labels, self.ledger)
        trials.log.warnings += self.close()
        if self.files:
            nameless = trials.subjects == ""
            classes = zip(trials.files[nameless].tolist(), trials.y[nameless].tolist(), strict=True)
            trials.log.repeated_names = repeated_names(dict(classes))
            if not target:
                trials = files_apart(trials, self.config.same_subjects)
        return trials


def load_trials(
    config: DataConfig, target: InputSpec | None = None, *, needs_labels: bool = True
) -> Trials:
    """Read, cut and check. With ``target``, for that model's input, and labels are optional."""
    if isinstance(config.path, list) and len(config.path) > 1 and not target:
        configs = zip(names_of(config.path), config.path, strict=True)
        sets = {
            name: load_trials(replace(config, path=path), needs_labels=needs_labels)
            for name, path in configs
        }
        return joined(sets, config)
    return _open(config, target).trials(target, needs_labels and not target)


def _open(config: DataConfig, target: InputSpec | None) -> Opened:
    if isinstance(config.path, list):
        if len(config.path) != 1:
            raise UsageError("This command takes one data.path. Give a folder, or run it for each.")
        config = replace(config, path=config.path[0])
    files = FileSet(config) if config.name == "files" else None
    name = known_set(files, config, target) if files else config.name
    if config.classes and name != "bonn":
        raise UsageError("data.classes names sets of data=bonn. For other data use data.events.")
    if files and name == "files":
        return Opened(files.recordings(), config, files.study.ledger, files)
    default_classes = [None if target else "A-E"] if name == "bonn" else []
    recordings, config = getattr(datasets, name)(config, *default_classes)
    return Opened(iter(recordings), config, Ledger())


def open_source(
    source: Any, options: Mapping[str, Any], target: InputSpec | None = None
) -> tuple[Opened, dict[str, Any]]:
    """Open a path or MNE objects with these keywords. Also return all their options."""
    is_path = source is None or isinstance(source, str | PathLike)
    path = fspath(source) if is_path and source is not None else None
    complete = data_options(
        path, options if is_path and not target else {"name": "files", **options}
    )
    config = replace(configure(DataConfig, complete, "data"), in_pieces=bool(target))
    if is_path:
        return _open(config, target), complete
    return Opened(memory.from_mne(source, config), config, Ledger()), complete


def read_source(
    source: Any, options: Mapping[str, Any], target: InputSpec | None = None
) -> tuple[Trials, dict[str, Any]]:
    """Return the trials of `open_source`, and all their options."""
    if isinstance(source, list | tuple) and all(
        isinstance(item, str | PathLike) for item in source
    ):
        complete = data_options(None, {"name": "files", **options, "path": [*map(fspath, source)]})
        return load_trials(configure(DataConfig, complete, "data"), target), complete
    opened, complete = open_source(source, options, target)
    return opened.trials(target, not target), complete


def known_set(files: FileSet, config: DataConfig, target: InputSpec | None = None) -> str:
    """A named data set, if the files are one and the user gave no other way to read them."""
    if not Path(str(config.path)).expanduser().is_dir():
        return "files"
    if datasets.looks_like_bonn(files.paths) and not config.events:
        return "bonn"
    says_how = target or config.events or config.tmax or config.window
    return "eegmmidb" if datasets.looks_like_eegmmidb(files.paths) and not says_how else "files"
