"""Ask/tell minimisers of cheap functions on the unit cube."""

from simopt.search.annealing import Annealing
from simopt.search.base import Search
from simopt.search.evolution import EvolutionStrategy
from simopt.search.swarm import Swarm

__all__ = ["Annealing", "EvolutionStrategy", "Search", "Swarm"]
