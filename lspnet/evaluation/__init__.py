"""Splits, metrics, statistics and the fold runner."""
