"""One-shot designs: rows of the unit cube, and the points of a space that they stand for."""

from simopt.designs.cube import latin_hypercube, sobol
from simopt.designs.points import DesignName, feasible_points, named_design, space_filling

__all__ = ["DesignName", "feasible_points", "latin_hypercube", "named_design", "sobol", "space_filling"]
