"""A problem as a method sees it: everything but the simulator."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

from simopt.errors import InputError
from simopt.problem.constraints import OutputConstraint
from simopt.problem.outputs import Outputs
from simopt.problem.space import Point, Space

MAX_BUDGET = 20_000_000


@dataclass(frozen=True)
class Problem:
    """What a method is asked to solve. The fields follow the arguments of `simopt.optimize`."""

    space: Space
    budget: int
    """Simulator calls for the whole run. A method plans with `History.remaining`."""
    output: str | None = None
    maximize: bool = False
    deterministic: bool = False
    common_random_numbers: bool = True
    output_constraints: tuple[OutputConstraint, ...] = ()
    start: Point | None = None
    """A point that the user wants simulated first."""
    warm_start: tuple[tuple[Point, Outputs | None], ...] = ()
    """Earlier results, None for a failure. They cost nothing and are in the history from the start."""

    @property
    def sign(self) -> float:
        """The factor that turns the output into something to minimise."""
        return -1.0 if self.maximize else 1.0


def whole_number(key: str, value: Any, low: int, high: int) -> int:
    """`value` as an int, or an InputError that names `key`."""
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not is_whole or not low <= value <= high:
        raise InputError(f"{key} must be a whole number from {low} to {high:,}, not {value!r}.")
    return int(value)
