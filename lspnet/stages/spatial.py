"""Spatial filters."""

from .base import Stage


class Spatial(Stage):
    group = "spatial"


class NoSpatial(Spatial, name="none"):
    """Keeps the channels as they are."""
