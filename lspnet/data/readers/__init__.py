"""Finds the files under a path, and reads each format."""
