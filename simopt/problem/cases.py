"""The parameters in force in a replication, where a study runs its plans under several conditions.

A point then has further coordinates beside the plan's settings: the name of its condition, and the parameters
that differ between conditions. So the store, the history and formulas need know nothing of conditions.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from simopt.problem.space import Point


@dataclass(frozen=True)
class Cases:
    key: str = ""
    """The coordinate that names the condition; without one, the `further` coordinates are the parameters."""
    parameters: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """By condition, those that replace the run's own."""
    further: tuple[str, ...] = ()
    """The coordinates that are no settings of the simulator, `key` among them."""
    cells: tuple[Point, ...] = ()
    """Each plan under each condition, or the grid from which a stress test starts, the usual point first."""

    def split(self, x: dict[str, Any]) -> tuple[dict[str, Any], Mapping[str, Any]]:
        """The plan's settings, and the parameters of its condition."""
        if not self.further:
            return x, {}
        parameters = self.parameters[x[self.key]] if self.key else {name: x[name] for name in self.further}
        return {name: x[name] for name in x if name not in self.further}, parameters
