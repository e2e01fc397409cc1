"""Run folders, resuming, ranks, loggers and search."""
