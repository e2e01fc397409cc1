"""One search, whose candidates are the user's command with other values."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from lspnet.errors import UsageError

from .config import CONF, compose, normalise, override, plain, read_choices, train_config
from .terminal import command_line, say, show_page


def _ready_space(options: dict[str, Any], given: Sequence[str]) -> dict[str, Any]:
    """The shipped space of each chosen stage, without the keys that the user has fixed."""
    from lspnet.pipeline.composing import stages_of
    from lspnet.pipeline.wiring import idle, make_stages

    unused = idle(make_stages(stages_of(options)))
    fixed = {argument.partition("=")[0].lstrip("+") for argument in given}
    return {
        f"{group}.{key}": entry
        for group, spaces in plain(OmegaConf.load(CONF / "spaces.yaml")).items()  # type: ignore
        for key, entry in spaces.get(options[group]["name"], {}).items()
        if f"{group}.{key}" not in fixed and group not in unused
    }


def run_search_job(
    options: dict[str, Any], arguments: Sequence[str], path: Path, sweep: Any
) -> None:
    from lspnet.api.tuning import run_search
    from lspnet.options import configure
    from lspnet.runs.config import RunConfig, check_config
    from lspnet.runs.nested import NestedSearch
    from lspnet.runs.search import TuneConfig, flatten_space

    tune = configure(TuneConfig, options, "tune")
    fixed = [a for a in arguments if not a.lstrip("+").startswith(("tune.", "hydra."))]
    space = flatten_space(tune.space) or _ready_space(train_config(normalise(fixed)), fixed)
    if not space:
        raise UsageError(
            "There is nothing to search. Add keys: 'tune.space.estimator.fmax=[20,40]'"
        )

    def words(parameters: dict[str, Any]) -> list[str]:
        kept = [word for word in fixed if word.partition("=")[0] not in parameters]
        return [*kept, *(override(key, value) for key, value in parameters.items())]

    @cache
    def config_of(arguments: tuple[str, ...]) -> RunConfig:
        return check_config(train_config(normalise(arguments)))

    def resolve(parameters: dict[str, Any]) -> RunConfig:
        return config_of(tuple(words(parameters)))

    if not any((CONF / key).is_dir() for key in space):  # a misspelt key would fail every candidate
        compose("train", normalise(words(dict.fromkeys(space))))

    if tune.nested:
        from .job import run_job

        command, tuner = (
            command_line(["lspnet", "tune", *arguments]),
            NestedSearch(resolve, tune, space, path),
        )
        run_job(read_choices("train", normalise(fixed)), path, command, sweep=sweep, tuner=tuner)
        return

    def command_for(parameters: dict[str, Any]) -> str:
        return command_line(["lspnet", "train", *words(parameters)])

    page, command = run_search(tune, space, path, resolve, command_for, say)
    show_page(page, path)
    say(f"To train the winner on all trials:\n{command}")
