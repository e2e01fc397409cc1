"""A user's own objects in a config: handed over in Python, or named by ``_target_``."""

import inspect
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from lspnet.errors import UsageError
from lspnet.storage import as_plain

TARGET = "_target_"
_PLAIN = (str, int, float, bool, type(None))


def is_named(value: Any) -> bool:
    return isinstance(value, Mapping) and TARGET in value


def resolve(name: Any, option: str) -> Any:
    """Import what a ``_target_`` names. A module in the working folder is found too."""
    from hydra.utils import get_object

    if not isinstance(name, str):
        return name
    first = Path.cwd() / name.partition(".")[0]
    if (first.is_dir() or first.with_suffix(".py").exists()) and str(first.parent) not in sys.path:
        sys.path.append(str(first.parent))
    try:
        return get_object(name)
    except (ImportError, ValueError) as error:
        raise UsageError(
            f"{option}.{TARGET}={name} did not import ({error.__cause__ or error}). Install its "
            "package, or put its file in the working folder."
        ) from None


def factory(value: Any, option: str) -> Any:
    """Return what a ``_target_`` names with its arguments bound, and anything else as it is."""
    if not is_named(value):
        return value
    from hydra.errors import InstantiationException
    from hydra.utils import instantiate

    for name in named_in(value):
        resolve(name, option)
    try:
        return instantiate({**value, "_partial_": True, "_convert_": "all"})
    except InstantiationException as error:
        raise UsageError(f"{option} could not be made: {error.__cause__ or error}") from None


def parameters_of(make: Callable[..., Any]) -> list[str]:
    """Return the names that a class or function takes, and that no `partial` has bound."""
    try:
        names = inspect.signature(make).parameters
    except (TypeError, ValueError):
        return []
    return [name for name in names if name not in getattr(make, "keywords", ())]


def call(make: Callable[..., Any], option: str, *arguments: Any, **offered: Any) -> Any:
    """Call it with those of the ``offered`` keywords that it asks for."""
    taken = {name: offered[name] for name in parameters_of(make) if name in offered}
    try:
        return make(*arguments, **taken)
    except (TypeError, ValueError, AssertionError) as error:
        raise UsageError(f"{option} could not be made: {error}. Check its arguments.") from error


def built(value: Any, option: str, **offered: Any) -> Any:
    """Return the object that a ``_target_`` or a class stands for, and any other as it is."""
    if is_named(value) and value.get("_partial_"):
        return factory(value, option)
    if is_named(value) or isinstance(value, type) or is_bound_class(value):
        return call(factory(value, option), option, **offered)
    return value


def is_bound_class(value: Any) -> bool:
    return isinstance(value, partial) and isinstance(value.func, type)


def _leaves(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from _leaves(item, name)
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _leaves(item, key)
    else:
        yield key, value


def named_in(options: Any) -> list[Any]:
    return [value for key, value in _leaves(options) if key == TARGET]


def objects_in(options: Any) -> list[Any]:
    return [value for _, value in _leaves(options) if not isinstance(value, _PLAIN)]


def described(value: Any) -> str:
    """Return the whole repr, without the addresses that change from one process to the next."""
    try:
        text = value.__repr__(N_CHAR_MAX=10**5)  # scikit-learn shortens a long one
    except TypeError:
        text = repr(value)
    return re.sub(r" at 0x[0-9a-fA-F]+", "", " ".join(text.split()))


def in_plain_values(options: Any) -> Any:
    """Return a config as a file can hold it, with a description in place of each object."""
    options = as_plain(options)
    if isinstance(options, dict):
        return {key: in_plain_values(value) for key, value in options.items()}
    if isinstance(options, list):
        return [in_plain_values(value) for value in options]
    return options if isinstance(options, _PLAIN) else described(options)
