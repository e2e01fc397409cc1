"""`model=deep`: one network from the waveform to the class."""

from .model import Deep

__all__ = ["Deep"]
