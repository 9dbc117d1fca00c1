"""Ending a run by its time limit, or when asked to."""
