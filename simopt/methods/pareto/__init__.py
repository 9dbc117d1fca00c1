"""Methods that find the Pareto front of two to four objectives."""

from simopt.methods.pareto.design import ParetoDesign
from simopt.methods.pareto.method import AutoPareto

__all__ = ["AutoPareto", "ParetoDesign"]
