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
    """The coordinate that names the condition; empty if there is only the usual case."""
    parameters: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """By condition, those that replace the run's own."""
    further: tuple[str, ...] = ()
    """The coordinates that are no settings of the simulator, `key` among them."""
    cells: tuple[Point, ...] = ()
    """The points of a what-if study: each plan under each condition."""

    def split(self, x: dict[str, Any]) -> tuple[dict[str, Any], Mapping[str, Any]]:
        """The plan's settings, and the parameters of its condition."""
        if not self.key:
            return x, {}
        return {name: x[name] for name in x if name not in self.further}, self.parameters[x[self.key]]
