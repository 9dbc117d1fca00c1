"""Kriging: one generalised least squares system, with a choice of kernel, trend, noise and transform."""

from simopt.kriging.model import Kriging

__all__ = ["Kriging"]
