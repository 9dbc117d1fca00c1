"""Kriging models of a problem's outputs."""
