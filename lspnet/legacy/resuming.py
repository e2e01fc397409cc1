"""A run of an older format goes on as it began, so that its old and new folds belong together."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from lspnet.data.loading import load_trials
from lspnet.data.trials import Trials
from lspnet.errors import UsageError
from lspnet.runs.experiment import RunConfig

from .filters import with_former_filter
from .stacking import with_former_views

Identity = dict[str, Any] | None  # the content of run.json, if the folder has one


def resumed_config(config: RunConfig, stored: Identity) -> RunConfig:
    if not stored or stored["format_version"] > 2:
        return config
    model = with_former_views(config.model, stored["config"].get("model", {}))
    return replace(config, preprocess=with_former_filter(config.preprocess), model=model)


def resumed_trials(config: RunConfig, stored: Identity, given: Trials | None = None) -> Trials:
    """Return the trials of a new run, or those that the stored run had."""
    data = config.data_config
    if not stored or stored["format_version"] > 2:
        return load_trials(data) if given is None else given
    is_first = stored["format_version"] == 1
    splits: dict[str, Any] = {"has_former_splits": is_first, "has_format_2_splits": not is_first}
    with suppress(UsageError):
        current = load_trials(data) if given is None else given
        if given is not None or current.content_hash() == stored["data_hash"]:
            unread = np.nan if current.has_given_starts else 0  # those formats ignored start
            return replace(current, onsets=current.onsets + unread, **splits)
    former = load_trials(replace(data, former_rules=is_first, format_2_rules=not is_first))
    former.warnings.append(
        "This run goes on with the channels, events and ids that an older lspnet chose. A new run "
        "would read the files otherwise: compare with lspnet inspect."
    )
    return replace(former, **splits)
