"""Optimisers of cheap functions."""
