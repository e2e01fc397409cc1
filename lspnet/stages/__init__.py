"""Thin modules over the maths. Importing a module below this folder registers its stages."""

from importlib import import_module
from pkgutil import walk_packages

for _module in walk_packages(__path__, f"{__name__}."):
    import_module(_module.name)
