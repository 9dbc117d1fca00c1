"""The settings that may be simulated."""

import copy
import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simopt.containers import by_name
from simopt.errors import InputError, located, unknown
from simopt.problem.decimals import DecimalFloat
from simopt.problem.expressions import Condition, compared_texts
from simopt.problem.variables import Array, Categorical, Value, Variable, as_variable, describe, unbounded

Point = tuple[Value, ...]
InputConstraint = str | Callable[[dict[str, Any]], bool]

MAX_VARIABLES = 200
MAX_CHOICES = 10_000


class Space:
    """The variables and their constraints. A setting has three forms, and a space converts between them.

    A point is a tuple of values in the user's units, in the order of `names`. A unit row has `dimension`
    numbers in [0, 1]; designs and searches work on these. Features are a model's inputs: the user's units,
    with logarithms for log scales and a 0/1 column for each choice.
    """

    def __init__(self, variables: Mapping[str, Any], constraints: Iterable[InputConstraint] = ()) -> None:
        if not isinstance(variables, Mapping) or not variables:
            raise InputError("Name at least one variable with its range, like {'speed': (0.0, 10.0)}.")
        if len(variables) > MAX_VARIABLES:
            raise InputError(
                f"There are {len(variables)} variables, and the limit is {MAX_VARIABLES}. "
                "Pass the less important ones as fixed parameters."
            )
        self.variables: dict[str, Variable] = {}
        for name, given in variables.items():
            if not isinstance(name, str) or not name.strip():
                raise InputError(f"A variable's name must be text that is not blank, not {name!r}.")
            with located(f"variables.{name}"):
                self.variables[name] = as_variable(given)
        self.choice_count = sum(len(v.choices) for v in self.variables.values() if isinstance(v, Categorical))
        if self.choice_count > MAX_CHOICES:
            raise InputError(
                f"There are {self.choice_count:,} choices in all, and the limit is {MAX_CHOICES:,}. "
                "Use an Integer if they have an order, or describe them by a few variables."
            )
        self.names = tuple(self.variables)
        self.dimension = len(self.names)
        single = isinstance(constraints, str) or callable(constraints)
        given_constraints: Any = [constraints] if single else constraints
        self.constraints = tuple(map(self._read_constraint, given_constraints))
        self.known: tuple[Point, ...] = ()
        """Points known to be feasible, from which others are sought where random draws find none."""

    def knowing(self, points: Iterable[Point]) -> "Space":
        """The same space, with the feasible ones of `points` as `known`."""
        space, distinct = copy.copy(self), list(dict.fromkeys(points))
        space.known = tuple(itertools.compress(distinct, self.allows(distinct)))
        return space

    def _read_constraint(self, constraint: Any) -> Condition | Callable[[dict[str, Any]], bool]:
        if callable(constraint):
            return constraint
        if not isinstance(constraint, str):
            raise InputError(
                f"A constraint is text like 'a + b <= 7' or a function of x, not {constraint!r}."
            )
        condition = Condition(constraint, self.columns(np.full((1, self.dimension), 0.5)))
        for name, choice in compared_texts(constraint):
            with located(f"The constraint {constraint!r}"):
                self.variables[name].coerce(choice)
        return condition

    @property
    def size(self) -> float:
        """How many points there are, constraints aside; infinite if any variable is continuous."""
        return math.prod(float(variable.size) for variable in self.variables.values())

    @property
    def categorical(self) -> NDArray[np.bool_]:
        """For each variable, whether it is categorical."""
        return np.array([isinstance(variable, Categorical) for variable in self.variables.values()])

    @property
    def continuous(self) -> NDArray[np.bool_]:
        """For each variable, whether it is a real number without a step."""
        return np.array([math.isinf(variable.size) for variable in self.variables.values()])

    def variable(self, name: str) -> Variable:
        """The variable of this name; an InputError if there is none."""
        if name not in self.variables:
            raise unknown("variable", name, self.names)
        return self.variables[name]

    def point(self, x: Mapping[str, Any]) -> Point:
        """The point for a user's settings, which must lie within the bounds."""
        return self._point(x, lambda variable, value: variable.coerce(value))

    def any_point(self, x: Mapping[str, Any]) -> Point:
        """The point for settings that may lie beyond the bounds, off the steps or among other choices."""
        return self._point(x, unbounded)

    def _point(self, x: Mapping[str, Any], read: Callable[[Variable, Any], Value]) -> Point:
        if (named := by_name(x)) is None:
            raise InputError(f"Give a value for each of {', '.join(self.names)} by name, not {x!r}.")
        x = named
        for name in x:
            self.variable(name)
        values = []
        for name, variable in self.variables.items():
            if name not in x:
                raise InputError(f"The variable {name!r} has no value. Give one for every variable.")
            with located(name):
                values.append(read(variable, x[name]))
        return tuple(values)

    def as_dict(self, point: Point) -> dict[str, Any]:
        """A point's values by name."""
        return dict(zip(self.names, point, strict=True))

    def columns(self, unit: Array) -> dict[str, NDArray[Any]]:
        """Each variable's values at the rows of `unit`."""
        unit = np.atleast_2d(unit)
        return {
            name: variable.from_unit(unit[:, j]) for j, (name, variable) in enumerate(self.variables.items())
        }

    def columns_of(self, points: Sequence[Point]) -> dict[str, NDArray[Any]]:
        """Each variable's values at `points`."""
        kinds = [object if is_categorical else float for is_categorical in self.categorical]
        return {name: np.array([p[j] for p in points], dtype=kinds[j]) for j, name in enumerate(self.names)}

    def from_unit(self, unit: Array) -> list[Point]:
        """The points at rows of the unit cube, rounded to the steps of the variables."""
        return list(zip(*(column.tolist() for column in self.columns(unit).values()), strict=True))

    def to_unit(self, points: Sequence[Point]) -> Array:
        """A row of the unit cube for each point."""
        return self._unit_of(self.columns_of(points))

    def _unit_of(self, columns: Mapping[str, NDArray[Any]]) -> Array:
        return np.column_stack([variable.to_unit(columns[name]) for name, variable in self.variables.items()])

    def snap(self, unit: Array) -> Array:
        """The nearest rows that stand for real points: inside the bounds and on the steps."""
        return self._unit_of(self.columns(unit))

    def encode_columns(self, columns: Mapping[str, Any]) -> Array:
        """The features of points that are given as a column for each variable."""
        blocks = []
        for name, variable in self.variables.items():
            with located(name):
                blocks.append(variable.encode(columns[name]))
        return np.hstack(blocks)

    def encode(self, points: Sequence[Point]) -> Array:
        """The features of points."""
        return self.encode_columns(self.columns_of(points))

    def features(self, unit: Array) -> Array:
        """The features of unit rows."""
        return self.encode_columns(self.columns(unit))

    def violation(self, unit: Array) -> Array:
        """Zero for each row that meets the input constraints, and larger the further it is from them."""
        if not self.constraints:
            return np.zeros(len(np.atleast_2d(unit)))
        return self._violation(self.columns(unit), lambda: self.from_unit(unit))

    def feasible(self, unit: Array) -> NDArray[np.bool_]:
        """Whether each unit row meets the input constraints."""
        return self.violation(unit) == 0

    def allows(self, points: Sequence[Point]) -> NDArray[np.bool_]:
        """Whether each point meets the input constraints. Unlike `feasible`, it involves no rounding."""
        return self._violation(self.columns_of(points), lambda: points) == 0

    def _violation(self, columns: Mapping[str, NDArray[Any]], points: Callable[[], Sequence[Point]]) -> Array:
        total = np.zeros(len(columns[self.names[0]]))
        for constraint in self.constraints:
            if isinstance(constraint, Condition):
                total += constraint.violation(columns)
            else:
                total += self._breaks(constraint, points())
        return total

    def _breaks(self, constraint: Callable[[dict[str, Any]], bool], points: Sequence[Point]) -> list[bool]:
        """A point on decimal steps that a function refuses is put to it again, free of binary rounding."""
        steps = {name: getattr(variable, "step", None) or 0 for name, variable in self.variables.items()}
        stepped = [name for name, step in steps.items() if step % 1]

        def holds(point: Point) -> bool:
            if (held := _holds(constraint, self.as_dict(point))) or not stepped:
                return held
            x = self.as_dict(point)
            return _holds(constraint, x | {name: DecimalFloat(x[name]) for name in stepped})

        return [not holds(point) for point in points]

    def all_points(self) -> list[Point]:
        """Every feasible point of a finite space. Look at `size` first."""
        points = list(itertools.product(*(variable.values() for variable in self.variables.values())))
        return list(itertools.compress(points, self.allows(points)))

    def describe(self) -> dict[str, dict[str, Any]]:
        """The variables as JSON, from which `Space` rebuilds them."""
        return {name: describe(variable) for name, variable in self.variables.items()}


def _holds(constraint: Callable[[dict[str, Any]], bool], x: dict[str, Any]) -> bool:
    returned = constraint(x)
    if not isinstance(returned, bool | np.bool_):
        raise InputError(
            f"A constraint function must return True or False, not {returned!r}. "
            "Write it like lambda x: x['a'] + x['b'] <= 7."
        )
    return bool(returned)
