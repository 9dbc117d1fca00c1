"""Kriging on arrays."""
