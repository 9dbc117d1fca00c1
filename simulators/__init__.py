"""The simulators that come with simopt. They reach it as any plug-in's do."""

from simopt import Simulator, hookimpl

from .clinic import CLINIC
from .functions import FUNCTIONS
from .inventory import INVENTORY
from .mm1 import MM1, MM1_CYCLES
from .routing import ROUTING
from .table import PRESSURE_VESSEL, TABLE


@hookimpl
def simopt_simulators() -> list[Simulator]:
    return [ROUTING, MM1, MM1_CYCLES, INVENTORY, CLINIC, *FUNCTIONS, PRESSURE_VESSEL, TABLE]
