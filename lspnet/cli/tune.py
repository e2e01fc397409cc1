"""`lspnet tune`: searches config keys, and tests the winner on trials that it never saw."""

from collections.abc import Sequence
from typing import Any

from omegaconf import OmegaConf

from lspnet.errors import UsageError

from .config import CONF, compose, normalise, override, plain, read_command, train_config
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


def main(arguments: Sequence[str]) -> None:
    options, path = read_command("tune", arguments)

    from lspnet.api.tuning import run_search
    from lspnet.options import configure
    from lspnet.runs.config import RunConfig, check_config
    from lspnet.runs.search import TuneConfig, flatten_space

    tune = configure(TuneConfig, options["tune"], "tune")
    fixed = [a for a in arguments if not a.lstrip("+").startswith(("tune.", "hydra."))]
    space = flatten_space(tune.space) or _ready_space(train_config(normalise(fixed)), fixed)
    if not space:
        raise UsageError(
            "There is nothing to search. Add keys: 'tune.space.estimator.fmax=[20,40]'"
        )

    def words(parameters: dict[str, Any]) -> list[str]:
        kept = [word for word in fixed if word.partition("=")[0] not in parameters]
        return [*kept, *(override(key, value) for key, value in parameters.items())]

    def resolve(parameters: dict[str, Any]) -> RunConfig:
        return check_config(train_config(normalise(words(parameters))))

    if not any((CONF / key).is_dir() for key in space):  # a misspelt key would fail every candidate
        compose("train", normalise(words(dict.fromkeys(space))))

    def command_for(parameters: dict[str, Any]) -> str:
        return command_line(["lspnet", "train", *words(parameters)])

    page, command = run_search(tune, space, path, resolve, command_for, say)
    show_page(page, path)
    say(f"To train the winner on all trials:\n{command}")
