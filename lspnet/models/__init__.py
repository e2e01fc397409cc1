"""Classifiers: the last stage of a pipeline."""

from . import linear, mlp  # noqa: F401  (importing a model registers it)
