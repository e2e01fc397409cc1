"""Neural networks, and their training with Lightning."""

from . import braindecode, cnn, deep, mlp  # noqa: F401  (importing registers them)
from .base import Network

__all__ = ["Network"]
