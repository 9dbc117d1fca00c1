"""Experiment files, the Python entry points and their results."""
