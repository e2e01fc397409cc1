"""Classifiers: the last stage of a pipeline."""

from . import cnn, likelihood, linear, mlp, naive_bayes  # noqa: F401  (importing registers them)
