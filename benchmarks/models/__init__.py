"""Stochastic simulations on which optimisers are compared, each with its true mean and optimum."""

from .levees import LEVEES
from .network import NETWORK
from .newsvendor import NEWSVENDOR
from .spares import SPARES
from .stations import STATIONS

__all__ = ["LEVEES", "NETWORK", "NEWSVENDOR", "SPARES", "STATIONS"]
