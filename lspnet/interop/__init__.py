"""Adapters for scikit-learn and MNE."""
