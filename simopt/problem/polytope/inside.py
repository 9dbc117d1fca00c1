"""A space's rows, moved or drawn inside its linear constraints."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from simopt.problem.coordinates import Coordinates, Mask
from simopt.problem.linear import LinearConstraints
from simopt.problem.polytope.projection import nearest
from simopt.problem.polytope.region import Polytope
from simopt.problem.polytope.walk import walked
from simopt.problem.variables import Array

_ROUNDS = 4  # Of projecting, since ranking an order or switching a variable on may break a constraint again.
_STARTS = 32  # The different points from which the walks set out.
_MOST_WALKS = 8  # Of the patterns of active variables, the commonest get walks; the others are projected.
_MOST_KEPT = 64  # Polytopes, of which there is one for each pattern.


class LinearRegion:
    """What the `linear` constraints leave of a space."""

    def __init__(self, space: Coordinates, linear: LinearConstraints) -> None:
        self._space, self._linear = space, linear
        ranked = [j for span in space.permutations.values() for j in span]
        self._ranked = np.isin(np.arange(space.dimension), ranked)
        self._involved = linear.a.any(axis=0) | linear.a_eq.any(axis=0)
        self._polytopes: dict[bytes, Polytope] = {}

    def _polytope(self, active: Mask, chosen: Array) -> Polytope:
        if (key := active.tobytes() + chosen.tobytes()) not in self._polytopes:
            if len(self._polytopes) == _MOST_KEPT:
                self._polytopes.clear()
            self._polytopes[key] = Polytope(self._linear, active, self._ranked, chosen)
        return self._polytopes[key]

    def _parts(self, numbers: Array) -> Iterator[tuple[Polytope, NDArray[np.intp]]]:
        """The polytope for each pattern of active variables and choices, with its rows; commonest first."""
        active = self._space.active_at(numbers) | ~self._involved
        chosen = self._linear.values(numbers)[:, list(self._linear.choices)]
        patterns: dict[bytes, list[int]] = {}
        for i, row in enumerate(active):
            patterns.setdefault(row.tobytes() + chosen[i].tobytes(), []).append(i)
        for rows in sorted(patterns.values(), key=len, reverse=True):
            if len((region := self._polytope(active[rows[0]], chosen[rows[0]])).columns):
                yield region, np.array(rows)

    def _outside(self, numbers: Array) -> Mask:
        active = self._space.active_at(numbers) if self._space.conditional else None
        return self._linear.excess(numbers, active).sum(axis=1) > 0

    @property
    def conflict(self) -> list[str]:
        """Constraints that cannot all hold, if there are such and there is only one polytope."""
        if self._space.conditional or self._linear.choices or not self._involved.any():
            return []
        return self._polytope(np.ones(self._space.dimension, bool), np.empty(0)).conflict

    def projected(self, unit: Array) -> Array:
        """As `Space.project`."""
        space = self._space
        numbers = space.numbers(unit)
        outside = np.flatnonzero(self._outside(numbers))
        for _ in range(_ROUNDS if space.conditional or self._ranked[self._involved].any() else 1):
            if len(outside):
                numbers[outside] = self._nearest(numbers[outside])
                outside = outside[self._outside(numbers[outside])]
        rows = space.unit_of(numbers)
        if len(good := np.delete(rows, outside, axis=0)) and len(outside):
            closeness = 2 * rows[outside] @ good.T - np.square(good).sum(axis=1)
            rows[outside] = good[closeness.argmax(axis=1)]
        return rows

    def _nearest(self, numbers: Array) -> Array:
        moved = numbers.copy()
        for region, rows in self._parts(numbers):
            if self._linear.choices and region.is_out_of_reach:
                continue
            moved[np.ix_(rows, region.columns)] = region.unscaled(
                nearest(region, region.scaled(numbers[rows]))
            )
        # An item that moves to a position passes the one that stands there.
        moved += 0.49 * self._ranked * np.sign(np.round(moved - numbers, 6))
        return self._space.numbers(self._space.unit_of(moved))

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """About `count` rows, near uniform inside the constraints; none if no point is found."""
        space, linear = self._space, self._linear
        unit = rng.random((count, space.dimension))
        numbers = space.numbers(unit)
        is_log = np.array([getattr(variable, "log", False) for variable in space.variables.values()])
        offsets = np.where(is_log, linear.low / np.maximum(linear.high - linear.low, 1e-300), np.inf)
        kept = np.ones(count, bool)
        for (region, rows), _ in zip(self._parts(numbers), range(_MOST_WALKS), strict=False):
            starts = region.scaled(numbers[rows[:_STARTS]])
            starts = nearest(region, starts) if region.interior else starts[:0]
            if len(starts := starts[region.contains(starts)]):
                ends = walked(
                    region, starts[np.arange(len(rows)) % len(starts)], offsets[region.columns], rng
                )
                numbers[np.ix_(rows, region.columns)] = region.unscaled(ends)
            else:
                kept[rows] = False
        found = self.projected(space.unit_of(numbers[kept]))
        return found[~self._outside(space.numbers(found))]
