"""Thin modules over the maths. Importing a module of this folder registers its stages."""

from importlib import import_module
from pkgutil import iter_modules

for _module in iter_modules(__path__):
    import_module(f"{__name__}.{_module.name}")
