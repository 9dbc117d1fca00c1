"""Minimisers on the unit cube: ask/tell heuristics, and a multistart search of cheap functions."""

from simopt.search.annealing import Annealing
from simopt.search.base import Search
from simopt.search.evolution import EvolutionStrategy
from simopt.search.multistart import multistart
from simopt.search.swarm import Swarm

__all__ = ["Annealing", "EvolutionStrategy", "Search", "Swarm", "multistart"]
