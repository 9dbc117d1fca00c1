"""The settings that may be simulated."""

import copy
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from simopt.errors import InputError
from simopt.problem.compound import Compound
from simopt.problem.coordinates import Mask, Point as Point
from simopt.problem.decimals import DecimalFloat
from simopt.problem.expressions import Columns, Condition
from simopt.problem.linear import LinearConstraints, linear_constraints
from simopt.problem.polytope.inside import LinearRegion
from simopt.problem.settings import NamedCoordinates
from simopt.problem.variables import Array, Categorical, Value

InputConstraint = str | Callable[[dict[str, Any]], bool]

_MOST_PLAIN = 200


class Space(NamedCoordinates):
    """The variables and their constraints. A setting has three forms, and a space converts between them.

    A point is a flat tuple of values in the user's units, in the order of `names`: a vector takes a place for
    each entry, and a permutation one for each item's position. A unit row has `dimension` numbers in [0, 1];
    designs and searches work on these. Features are a model's inputs: the user's units, with logarithms for
    log scales and a 0/1 column for each choice.
    """

    def __init__(
        self,
        variables: Mapping[str, Any],
        constraints: Iterable[InputConstraint] = (),
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(variables, parameters)
        single = isinstance(constraints, str) or callable(constraints)
        given: Any = [constraints] if single else constraints
        self.constraints = tuple(self._read_constraint(each, parameters or {}) for each in given)
        self._conditions = [each for each in self.constraints if isinstance(each, Condition)]
        self.parameters = {k: v for each in self._conditions for k, v in each.parameters.items()}
        """The parameters that the constraints name."""
        self.known: tuple[Point, ...] = ()
        """Points known to be feasible, from which others are sought where random draws find none."""

    def knowing(self, points: Iterable[Point]) -> "Space":
        """The same space, with the feasible ones of `points` as `known`."""
        space, distinct = copy.copy(self), list(dict.fromkeys(points))
        space.known = tuple(itertools.compress(distinct, self.allows(distinct)))
        return space

    def holding(self, name: str, value: Value) -> "Space":
        """The part of a `plain` space in which one variable has this value."""
        part = Space(self.declared | {name: Categorical([value])})
        part.constraints, part.known = self.constraints, self.known
        return part

    def _read_constraint(
        self, constraint: Any, parameters: Mapping[str, Any]
    ) -> Condition | Callable[[dict[str, Any]], bool]:
        if callable(constraint):
            return constraint
        if not isinstance(constraint, str):
            raise InputError(
                f"A constraint is text like 'a + b <= 7' or a function of x, not {constraint!r}."
            )
        return Condition("The constraint", constraint, self.declared, self.example, parameters)

    @property
    def restricted(self) -> bool:
        """Whether some tuples within the bounds are not points, for a constraint, a total or an order."""
        return bool(self.constraints or self.coupled)

    @cached_property
    def plain(self) -> bool:
        """Whether it has up to 200 single variables, none of them conditional."""
        return not (self.vectors or self.permutations or self.conditional) and self.dimension <= _MOST_PLAIN

    @cached_property
    def linear(self) -> LinearConstraints:
        """The totals and the linear constraints: `a @ x <= b` and `a_eq @ x == b_eq`, in the user's units."""
        return linear_constraints(self, self._conditions)

    @cached_property
    def region(self) -> LinearRegion:
        """What the linear constraints leave."""
        return LinearRegion(self, self.linear)

    @cached_property
    def _equations(self) -> Array:
        """The rows of `linear.a_eq` that the constraints state."""
        if not any("==" in each.text for each in self._conditions):
            return np.empty((0, self.dimension))
        return self.linear.a_eq[: len(self.linear.b_eq) - (len(self.coupled) - len(self.permutations))]

    @cached_property
    def has_real_equation(self) -> bool:
        """Whether a constraint is a linear equation with a continuous variable, which no random row meets."""
        return bool(self._equations[:, self.continuous].any())

    @property
    def projects(self) -> bool:
        """Whether searches keep to the linear constraints by `project`, rather than by rejection."""
        return not self.plain or self.has_real_equation

    def snap(self, unit: Array) -> Array:
        """The nearest rows that stand for real points: within the bounds, on the steps, totals and equations.

        Each order is valid, and what is inactive has one fixed value. A feasible row stays as it is.
        """
        return self.project(unit) if len(self._equations) else self.rounded(unit)

    def project(self, unit: Array) -> Array:
        """Like `snap`, and each row that breaks a linear constraint moves to a near one that meets them all.

        Other constraints may still be broken, and so may these where no such row is found: see `feasible`.
        """
        return self.region.projected(unit) if self._conditions and len(self.linear) else self.rounded(unit)

    def violation(self, unit: Array) -> Array:
        """Zero for each row that meets the input constraints, and larger the further it is from them."""
        if not self.constraints:
            return np.zeros(len(np.atleast_2d(unit)))
        numbers = self.numbers(unit)
        total = self._linear_violation(numbers) if self._as_matrix else np.zeros(len(numbers))
        operands = self.operands(numbers, self._read_by_others)
        return self._violation(total, operands, lambda: self.points_at(numbers))

    def feasible(self, unit: Array) -> Mask:
        """Whether each unit row meets the input constraints."""
        return self.violation(unit) == 0

    def allows(self, points: Sequence[Point]) -> Mask:
        """Whether each point meets the input constraints. Unlike `feasible`, it involves no rounding."""
        total = np.zeros(len(points))
        if self._as_matrix or self.coupled:
            numbers = self.numbers_of(points)
            total += self._linear_violation(numbers) if self._as_matrix else 0
            for name, compound in self._coupled.items():
                total += ~compound.holds(numbers[:, self._slices[name]])
        return self._violation(total, self.operands_of(points, self._read_by_others), lambda: points) == 0

    @cached_property
    def _as_matrix(self) -> frozenset[str]:
        """The constraints that are checked all at once, as rows of `linear`."""
        return self.linear.covered if self._conditions and self.projects else frozenset()

    @cached_property
    def _others(self) -> list[Any]:
        return [c for c in self.constraints if not (isinstance(c, Condition) and c.text in self._as_matrix)]

    @cached_property
    def _read_by_others(self) -> set[str]:
        return {name for each in self._others if isinstance(each, Condition) for name in each.variables}

    @cached_property
    def _matrix_rows(self) -> Mask:
        return np.isin(self.linear.sources, [repr(text) for text in self._as_matrix])

    def _linear_violation(self, numbers: Array) -> Array:
        excess = self.linear.excess(numbers, self.active_at(numbers) if self.conditional else None)
        return excess @ self._matrix_rows

    def _violation(self, total: Array, operands: Columns, points: Callable[[], Sequence[Point]]) -> Array:
        for constraint in self._others:
            if isinstance(constraint, Condition):
                total += constraint.violation(operands)
            else:
                total += self._breaks(constraint, points())
        return total

    def _breaks(self, constraint: Callable[[dict[str, Any]], bool], points: Sequence[Point]) -> list[bool]:
        """A point on decimal steps that a function refuses is put to it again, free of binary rounding."""
        singles = {name: self.variables[self.names[span.start]] for name, span in self.spans.items()}
        stepped = [name for name, single in singles.items() if (getattr(single, "step", None) or 0) % 1]

        def holds(point: Point) -> bool:
            if (held := _holds(constraint, self.for_simulator(point))) or not stepped:
                return held
            x = self.for_simulator(point)
            try:
                return _holds(constraint, x | {name: _in_decimals(x[name]) for name in stepped})
            except TypeError:  # Most NumPy functions take no array of objects.
                return False

        return [not holds(point) for point in points]

    def all_points(self) -> list[Point]:
        """Every feasible point of a finite space. Look at `size` first."""
        if self.plain:
            points = list(itertools.product(*(variable.values() for variable in self.variables.values())))
        else:
            parts = [
                v.listing() if isinstance(v, Compound) else zip(v.values()) for v in self.declared.values()
            ]
            points = [tuple(itertools.chain(*each)) for each in itertools.product(*parts)]
        points = self.distinct(points)
        return list(itertools.compress(points, self.allows(points)))

    def distinct(self, points: list[Point]) -> list[Point]:
        """Of points that differ only in what is inactive, one."""
        if not self.conditional:
            return points
        typed = self.points_at(self.numbers_of(points))
        return list(dict.fromkeys(self._at_rest(point, self._inactive(point)) for point in typed))


def _in_decimals(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return np.array([DecimalFloat(each) for each in value], object)
    return None if value is None else DecimalFloat(value)


def _holds(constraint: Callable[[dict[str, Any]], bool], x: dict[str, Any]) -> bool:
    returned = constraint(x)
    if not isinstance(returned, bool | np.bool_):
        raise InputError(
            f"A constraint function must return True or False, not {returned!r}. "
            "Write it like lambda x: x['a'] + x['b'] <= 7."
        )
    return bool(returned)
