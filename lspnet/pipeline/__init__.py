"""The stages as one module: wiring, fitting in batches, storing and migrating."""

from .core import DEFAULT_CACHE_GB, Pipeline, load
from .stored import FORMAT_VERSION

__all__ = ["DEFAULT_CACHE_GB", "FORMAT_VERSION", "Pipeline", "load"]
