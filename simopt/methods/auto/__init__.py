"""The default optimiser."""

from simopt.methods.auto.method import Auto

__all__ = ["Auto"]
