"""Neural networks, and their training with Lightning."""

from . import cnn, mlp  # noqa: F401  (importing registers them)
