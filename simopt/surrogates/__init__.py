"""Kriging models of a problem's outputs, from which methods are built."""

from simopt.surrogates.observations import SeedBlocks
from simopt.surrogates.surrogate import Surrogate

__all__ = ["SeedBlocks", "Surrogate"]
