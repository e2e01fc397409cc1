"""The one way from `data.*` options to trials."""

from lspnet.errors import UsageError

from . import datasets
from .assemble import assemble
from .config import DataConfig
from .files import FileSet
from .trials import InputSpec, Trials


def load_trials(config: DataConfig, target: InputSpec | None = None) -> Trials:
    """Read, cut and check. With ``target``, for that model's input, and labels are optional."""
    files = FileSet(config) if config.name == "files" else None
    if config.name == "bonn" or (files and datasets.looks_like_bonn(files.paths)):
        return assemble(*datasets.bonn(config, None if target else "A-E"), target)
    if config.classes:
        raise UsageError("data.classes names sets of data=bonn. For other data use data.events.")
    if not files:
        return assemble(*getattr(datasets, config.name)(config), target)
    trials = assemble(files.recordings(), config, target)
    trials.warnings += files.skipped_notes()
    return trials
