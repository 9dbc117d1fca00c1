"""Points to and from the settings that users give, simulators get and results hold."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from simopt.containers import by_name, refuse_masked
from simopt.errors import InputError, located, unknown
from simopt.problem.compound import Compound, Permutation, Vector
from simopt.problem.coordinates import Coordinates, Point
from simopt.problem.variables import Categorical, Integer, Value, Variable, finite, unbounded

Reader = Callable[[Variable, Any], Value]


class NamedCoordinates(Coordinates):
    """A `Space` without its constraints, which also reads and writes settings by name."""

    def as_dict(self, point: Point) -> dict[str, Any]:
        """A point's values by name: a list for a vector or a permutation, and None for what is inactive."""
        if not (self.vectors or self.permutations):
            x: dict[str, Any] = dict(zip(self.names, point, strict=True))
        else:
            x = {
                name: v.grouped(point[part]) if isinstance(v, Compound) else point[part.start]
                for (name, v), part in zip(self.declared.items(), self._slices.values(), strict=True)
            }
        return x | dict.fromkeys(self._inactive(point)) if self.conditional else x

    def for_simulator(self, point: Point) -> dict[str, Any]:
        """Like `as_dict`, with a new NumPy array for each vector."""
        x = self.as_dict(point)
        for name, kind in self._array_types.items():
            x[name] = None if x[name] is None else np.array(x[name], kind)
        return x

    @cached_property
    def _array_types(self) -> dict[str, type | None]:
        def kind(element: Variable) -> type | None:
            if isinstance(element, Categorical):
                alike = len({*map(type, element.choices)}) == 1 and not isinstance(element.choices[0], str)
                return None if alike else object
            return np.int64 if isinstance(element, Integer) else float

        return {name: kind(v.element) for name, v in self.declared.items() if isinstance(v, Vector)}

    def flat(self, point: Point) -> dict[str, Any]:
        """A point as a row of a table: a value for each of `names`, and None for what is inactive."""
        row: dict[str, Any] = dict(zip(self.names, point, strict=True))
        return row | {self.names[j]: None for name in self._inactive(point) for j in self.spans[name]}

    def _inactive(self, point: Point) -> list[str]:
        values = {name: tuple(point[self._slices[name]]) for name in self._switches.inputs}
        return self._switches.inactive_at(values, partial(self._operand_of, [point]))

    def _at_rest(self, point: Point, inactive: list[str]) -> Point:
        """The point with the middle value for each of the `inactive` variables."""
        values = list(point)
        for name in inactive:
            values[self._slices[name]] = self._middle_point[self._slices[name]]
        return tuple(values)

    def points_in(self, table: Any) -> list[Point]:
        """The points in columns by name, or in one set of settings. They may lie outside the space.

        A vector or permutation is one list, a list for each row, or a column for each of its numbers.
        """
        columns = {}
        for name in (*self.declared, *(part for part in self.names if part not in self.declared)):
            if name in table:
                refuse_masked(given := table[name], name)
                given = given.tolist() if hasattr(given, "tolist") else given
                is_column = isinstance(given, list | tuple | range)
                if is_column and isinstance(self.declared.get(name), Compound):
                    is_column = any(each is None or np.ndim(each) for each in given)
                columns[name] = given if is_column else [given]
        if len(lengths := {len(column) for column in columns.values()} - {1}) > 1:
            raise InputError("The columns of X differ in length. Give each one value, or equally many.")
        rows = range(max(lengths, default=1))
        return [self._point({k: v[i % len(v)] for k, v in columns.items()}, _as_given, False) for i in rows]

    def point(self, x: Mapping[str, Any]) -> Point:
        """The point for settings within the bounds, in the form of `as_dict` or of `flat`.

        What is inactive may be left out, and any value for it is ignored.
        """
        return self._point(x, lambda variable, value: variable.coerce(value), within=True)

    def any_point(self, x: Mapping[str, Any]) -> Point:
        """The point for settings that may lie beyond the bounds, off the steps or among other choices."""
        return self._point(x, unbounded, within=False)

    def _point(self, x: Mapping[str, Any], read: Reader, within: bool) -> Point:
        if (named := by_name(x)) is None:
            raise InputError(f"Give a value for each of {', '.join(self.declared)} by name, not {x!r}.")
        for name in named:
            if name not in self.declared and name not in self.variables:
                raise unknown("variable", name, self.names if "[" in str(name) else self.declared)
        values, mistakes = list(self._middle_point), {}
        # A condition reads only what comes before it in this order, so the first mistake is a true one.
        for name in [*(n for n in self.declared if n not in self._switches.conditions), *self.conditional]:
            try:
                values[self._slices[name]] = self._read(name, named, read, within)
            except InputError as mistake:
                mistakes[name] = mistake
        inactive = self._inactive(tuple(values))
        for name in mistakes:
            if name not in inactive:
                raise mistakes[name]
        return self._at_rest(tuple(values), inactive)

    @cached_property
    def _middle_point(self) -> Point:
        return self.points_at(self._middle)[0]

    def _read(self, name: str, x: Mapping[str, Any], read: Reader, within: bool) -> list[Value]:
        variable, parts = self.declared[name], self.names[self._slices[name]]
        if variable.when and x.get(name) is None and x.get(parts[0]) is None:
            raise InputError(f"The variable {name!r} has no value, though {variable.when}. Give it one.")
        if name not in x and (missing := [part for part in parts if part not in x]):
            lacking = name if len(missing) == len(parts) else missing[0]
            raise InputError(f"The variable {lacking!r} has no value. Give one for every variable.")
        if not isinstance(variable, Compound):
            with located(name):
                return [read(variable, x[name])]
        with located(name):
            if name in x and (twice := [part for part in parts if part in x]):
                raise InputError(f"It is given both whole and by {twice[0]!r}. Remove one.")
            given = variable.flattened(x[name]) if name in x else [x[part] for part in parts]
        values, element = [], variable.element
        for part, value in zip(parts, given, strict=True):
            with located(part):
                values.append(read(element, value))
        if isinstance(variable, Permutation) and not variable.holds(np.array([values]))[0]:
            raise InputError(f"{name}: Each position from 0 to {variable.size - 1} must be taken once.")
        if within and isinstance(variable, Vector) and variable.total is not None:
            numbers = np.array([values], float)
            if not variable.holds(numbers)[0]:
                raise InputError(
                    f"{name}: The values add up to {numbers.sum():.12g}, but total is {variable.total:.12g}."
                )
        return values


def _as_given(variable: Variable, value: Any) -> Value:
    """A model predicts between whole numbers too."""
    return variable.coerce(value) if isinstance(variable, Categorical) else finite("The value", value)
