"""Decisions on a Lab Streaming Layer stream, and a recording played as one."""
