"""The base of methods that run a given list of scenarios."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field, field_validator, model_validator

from simopt.analysis.estimates import Variation, estimate_at
from simopt.designs import DesignName, named_design
from simopt.errors import InputError
from simopt.methods.base import Method
from simopt.methods.selection.given import ScenarioTable, named_points, plain_row
from simopt.problem.definition import Problem
from simopt.problem.history import History
from simopt.problem.measures import Measure
from simopt.problem.options import ExistingPath
from simopt.problem.sample import Sample
from simopt.problem.space import Point, Space

if TYPE_CHECKING:
    pass

Scenarios = dict[str, Point]

MOST_SCENARIOS = 100_000


class OverScenarios(Method):
    scenarios: list[dict[str, Any]] | ExistingPath | None = None
    """Tables with a value for every variable and an optional `name`, or a file with such columns.

    With neither this nor `design`, every point of a finite space is a scenario.
    """
    design: DesignName | None = None
    """Make the scenarios by this design instead."""
    design_points: int | None = Field(None, ge=1, le=MOST_SCENARIOS)
    """The size of that design, or for a grid its upper limit. By default 10 for each variable."""

    @field_validator("scenarios", mode="wrap")
    @classmethod
    def _read(cls, given: Any, validate: Callable[[Any], Any]) -> Any:
        if isinstance(given, ScenarioTable):
            return given
        given = given if hasattr(given, "columns") else validate(given)
        if given is None:
            return None
        rows = list(map(plain_row, given)) if isinstance(given, list) else ScenarioTable(given)
        if not 1 <= len(rows) <= MOST_SCENARIOS:
            raise InputError(f"Give from 1 to {MOST_SCENARIOS:,} scenarios, not {len(rows):,}.")
        return rows

    @model_validator(mode="after")
    def _one_source(self) -> "OverScenarios":
        if self.scenarios is not None and (self.design or self.design_points):
            raise InputError("Give either scenarios, or design and design_points. Remove one.")
        return self

    def scenario_count(self, problem: Problem) -> int:
        """How many scenarios there are, or for a random design at most will be."""
        if self._drawn and self.design != "grid":
            size = min(self._design_size(problem.space), problem.space.size)
            return int(size) + (problem.start is not None)
        return len(self.listed(problem, np.random.default_rng(0)))

    def listed(self, problem: Problem, rng: np.random.Generator) -> Scenarios:
        """The scenarios by label. A starting point that is not among them comes first."""
        space = problem.space
        if isinstance(self.scenarios, list):
            found = named_points(self.scenarios, space)
        else:
            found = {str(number): point for number, point in enumerate(self._made(space, rng), 1)}
        if problem.start and problem.start not in found.values():
            found = {"(start)": problem.start} | found
        return found

    @property
    def _drawn(self) -> bool:
        return bool(self.design or self.design_points)

    def _design_size(self, space: Space) -> int:
        return self.design_points or 10 * space.dimension

    def _made(self, space: Space, rng: np.random.Generator) -> list[Point]:
        if self._drawn:
            points = named_design(self.design or "maximin", space, self._design_size(space), rng)
        elif space.size <= MOST_SCENARIOS:
            points = space.all_points()
        else:
            raise InputError(
                f"The method {self.name} needs to know what to run: the variables allow too many settings to "
                "run them all. Give scenarios (a list or a file), or a design such as 'maximin'."
            )
        if not points:
            raise InputError("No scenario meets the constraints. Loosen them, or use a larger design.")
        return points


def describe(sample: Sample, measure: Measure, variation: Variation) -> dict[str, Any]:
    """The estimate from the values that are there, with their variance and its 95% interval."""
    values = sample.measure(measure)
    values = values[np.isfinite(values)]
    mean, low, high = estimate_at(sample, measure, variation)
    if len(values) > 1:
        with np.errstate(over="ignore"):
            variance = float(values.var(ddof=1))
    else:
        variance, low, high = (0.0, low, high) if low == high else (math.nan,) * 3
    return {"replications": len(values), "mean": mean, "variance": variance, "low": low, "high": high}


def settings(space: Space, point: Point) -> dict[str, Any]:
    """A point as columns of a table, under names that cannot collide with the other columns."""
    return {f"x.{name}": value for name, value in space.flat(point).items()}


def unusable(history: History, scenarios: Scenarios) -> list[str]:
    """The warning about scenarios without any result, if there are some."""
    empty = [label for label, point in scenarios.items() if not history[point].count]
    if not empty:
        return []
    shown = ", ".join(empty[:10]) + (", ..." if len(empty) > 10 else "")
    return [f"{len(empty)} of {len(scenarios)} scenarios gave no result and were left out: {shown}."]
