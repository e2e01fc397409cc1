"""A run of format 1 goes on as it began, so that its old and new folds belong together."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from lspnet.data.loading import load_trials
from lspnet.data.trials import Trials
from lspnet.errors import UsageError
from lspnet.runs.experiment import RunConfig
from lspnet.runs.folder import RunFolder


def trials_for(config: RunConfig, path: Path) -> Trials:
    """The trials of a new run, or of the run that the folder holds."""
    stored, data = RunFolder(path).read("run"), config.data_config
    if not stored or stored["format_version"] > 1:
        return load_trials(data)
    with suppress(UsageError):
        if (current := load_trials(data)).content_hash() == stored["data_hash"]:
            return replace(current, has_former_splits=True)
    former = load_trials(replace(data, former_rules=True))
    former.warnings.append(
        "This run goes on with the channels, events and ids that an older lspnet chose. A new run "
        "would read the files otherwise: compare with lspnet inspect."
    )
    return replace(former, has_former_splits=True)
