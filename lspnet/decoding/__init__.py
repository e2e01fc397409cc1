"""Decoding at each time and frequency, with a test over all points together."""
