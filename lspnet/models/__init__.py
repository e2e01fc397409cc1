"""Classifiers: the last stage of a pipeline."""

from . import likelihood, linear, naive_bayes, networks, stack  # noqa: F401  (importing registers them)
