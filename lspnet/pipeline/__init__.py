"""The stages as one module: wiring, fitting in batches, storing and migrating."""

from .core import Pipeline, load
from .steps import DEFAULT_CACHE_GB
from .stored import FORMAT_VERSION

__all__ = ["DEFAULT_CACHE_GB", "FORMAT_VERSION", "Pipeline", "load"]
