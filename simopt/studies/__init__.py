"""Experiment files, and studies of many runs."""
