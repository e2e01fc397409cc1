"""`model=stack`: several views of a trial, a ridge classifier on each, and their weighted sum."""

from .model import Stack

__all__ = ["Stack"]
