"""The points one step from a plan, within its totals, orders and constraints."""

from collections.abc import Iterator
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from simopt.problem.space import Point, Space
from simopt.problem.variables import Categorical, Value, Variable

CONTINUOUS_STEP = 0.05
"""A step in a variable without one, as a share of its range."""
_MOST_CHOICES = 20
_MOST_PARTNERS = 20
_MOST_SWAPS = 1000
"""Over all steps. With many numbers each step has fewer partners, and they are the nearest columns."""
_GROUPS_TRIED = 5


class Step(NamedTuple):
    name: str
    point: Point
    options: list[Point]
    """The points that stand for it: itself or, if it breaks a constraint, some swaps."""


def steps_from(space: Space, center: Point) -> Iterator[Step]:
    """A step up and down in each active number, and each exchange of two successive items of an order."""
    active = space.active_at(space.numbers_of([center]))[0]
    ordered = {j for span in space.permutations.values() for j in span}
    values = {
        j: _next_values(variable, center[j])
        for j, variable in enumerate(space.variables.values())
        if active[j] and j not in ordered
    }
    partners = min(max(_MOST_SWAPS // (sum(map(len, values.values())) or 1), 2), _MOST_PARTNERS)
    columns = np.array(list(values), np.intp)
    for j, own in values.items():
        for value in own:
            (point,) = space.distinct([_changed(center, j, value)])
            options = _allowed(space, [point])
            for others in () if options else _partners(space, j, columns, partners):
                options += _allowed(space, space.distinct(_swaps(space, center, point, j, others, values)))
                if len(options) >= partners:
                    break
            yield Step(space.names[j], point, options[:: len(options) // _MOST_PARTNERS + 1][:partners])
    for name, span in space.permutations.items():
        for j, k in pairwise(sorted(span, key=center.__getitem__)) if active[span.start] else ():
            (point,) = space.distinct([_changed(_changed(center, j, center[k]), k, center[j])])
            yield Step(name, point, _allowed(space, [point]))


def _allowed(space: Space, points: list[Point]) -> list[Point]:
    return list(compress(points, space.allows(points))) if space.restricted and points else points


def _partners(space: Space, j: int, columns: NDArray[np.intp], wanted: int) -> list[list[int]]:
    """The other columns as they are tried, in groups: those of j's vector first, and the nearest first."""
    others = columns[columns != j]
    if space.plain and wanted == _MOST_PARTNERS:
        return [others.tolist()]
    own = next((span for span in space.vectors.values() if j in span), range(0))
    others = others[np.lexsort([np.abs(others - j), (others < own.start) | (others >= own.stop)])]
    return [others[i * wanted : (i + 1) * wanted].tolist() for i in range(_GROUPS_TRIED)]


def _swaps(
    space: Space, center: Point, point: Point, j: int, others: list[int], values: dict[int, list[Value]]
) -> list[Point]:
    """`point` with a step in one of `others` too, or with what column `j` gained taken from there."""
    stepped = (_changed(point, k, value) for k in others for value in values[k])
    transfers = (found for k in others if (found := _transfer(space, center, point, j, k)))
    return [*stepped, *transfers]


def _transfer(space: Space, center: Point, point: Point, j: int, k: int) -> Point | None:
    """As a fixed total of continuous variables needs."""
    moved, partner = (space.variables[space.names[i]] for i in (j, k))
    if isinstance(moved, Categorical) or isinstance(partner, Categorical) or partner.step:
        return None
    value = float(center[k]) + float(center[j]) - float(point[j])
    return _changed(point, k, value) if partner.low <= value <= partner.high else None


def _changed(point: Point, j: int, value: Value) -> Point:
    return (*point[:j], value, *point[j + 1 :])


def _next_values(variable: Variable, value: Value) -> list[Value]:
    if isinstance(variable, Categorical):
        return [choice for choice in variable.choices if choice != value][:_MOST_CHOICES]
    unit = variable.to_unit([value])[0]
    if variable.step is None:
        units = np.array([unit - CONTINUOUS_STEP, unit + CONTINUOUS_STEP])
        # A sliver between the value and its bound is no step.
        units = units[(units > -0.9 * CONTINUOUS_STEP) & (units < 1 + 0.9 * CONTINUOUS_STEP)]
    else:
        beside = np.clip(float(value) + np.array([-1, 1]) * variable.step, variable.low, variable.high)
        units = variable.to_unit(beside)
    return [other for other in variable.from_unit(np.clip(units, 0, 1)).tolist() if other != value]
