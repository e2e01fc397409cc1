"""Tells whether a user's own objects and stages are those of an earlier run."""

import hashlib
import inspect
import io
import pickle
import sys
import sysconfig
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any
from uuid import uuid4

import torch
from torch import Tensor


@cache
def _is_installed(module: str) -> bool:
    """Whether it is lspnet's, Python's or a library's, and so changes only with its version."""
    package = module.partition(".")[0]
    if package == "lspnet" or package in sys.stdlib_module_names:
        return True
    file = getattr(sys.modules.get(module), "__file__", None)
    homes = {"site-packages", "dist-packages", Path(sysconfig.get_path("purelib")).name}
    return bool(file and homes & set(Path(file).parts))


class _Describer(pickle.Pickler):
    """Writes what an object is made of, to be hashed. It is never read back."""

    def persistent_id(self, value: Any) -> Any:
        if isinstance(value, Tensor):
            content = value.detach().cpu().flatten().contiguous().view(torch.uint8).numpy()
            return repr((value.dtype, value.shape, value.requires_grad, _digest(content)))
        if isinstance(value, set | frozenset) and all(isinstance(item, str) for item in value):
            return repr(sorted(value))  # their order changes with the process
        if not isinstance(value, type | FunctionType):
            return None
        # The user's own code may read any global, and a closure holds more than its name says.
        if not _is_installed(value.__module__) or "<" in value.__qualname__:
            raise pickle.PicklingError
        package = sys.modules[value.__module__.partition(".")[0]]
        return f"{value.__module__}.{value.__qualname__} {vars(package).get('__version__')}"


def _digest(content: Any) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def _sources(module: str, found: dict[str, str]) -> None:
    """Add the text of a module, and of the user's other modules that it takes names from."""
    if module in found or module not in sys.modules or _is_installed(module):
        return
    if module == "__main__":  # a script or a notebook, whose state is not in its text
        raise pickle.PicklingError
    own = sys.modules[module]
    found[module] = _digest(Path(file).read_bytes()) if (file := own.__file__) else ""
    for value in list(vars(own).values()):
        if inspect.ismodule(value):
            _sources(value.__name__, found)
        elif isinstance(value, type | FunctionType):
            _sources(value.__module__, found)


def fingerprint(objects: Iterable[Any], named: Iterable[Any]) -> str | None:
    """Return a text that stays the same only if these do. None if all is lspnet's own.

    ``objects`` were handed over in Python. ``named`` are classes and functions that a config
    names, which their source describes. What cannot be described gets a new text each time.
    """
    objects, sources = list(objects), dict[str, str]()
    try:
        for code in named:
            if "<" in code.__qualname__:
                raise pickle.PicklingError
            _sources(code.__module__, sources)
            objects += [] if code.__module__.startswith(("lspnet.", *sources)) else [code]
        describer = _Describer(text := io.BytesIO())
        describer.fast = True  # or equal objects would differ by which of their parts are shared
        describer.dump((objects, sorted(sources.items())))
    except Exception:
        return f"unknown {uuid4().hex}"
    return _digest(text.getvalue()) if objects or sources else None
