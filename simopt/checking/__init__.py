"""Tries a simulator before a run depends on it."""
