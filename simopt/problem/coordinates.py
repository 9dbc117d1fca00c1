"""The variables of a space as numbered columns, and the forms that a setting takes."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simopt.errors import InputError, located, unknown
from simopt.problem.compound import (
    MAX_NUMBERS,
    Compound,
    Declared,
    Permutation,
    Vector,
    as_declared,
    table_of,
    too_many,
)
from simopt.problem.conditional import Switches
from simopt.problem.expressions import Columns, Condition
from simopt.problem.variables import (
    MAX_CHOICES,
    Array,
    Categorical,
    Integer,
    Real,
    Value,
    Variable,
    describe,
    too_many_choices,
)
from simopt.problem.vectors import entries

Point = tuple[Value, ...]
Mask = NDArray[np.bool_]


class Coordinates:
    """A `Space` without its constraints."""

    def __init__(self, variables: Mapping[str, Any], parameters: Mapping[str, Any] | None = None) -> None:
        self.declared = _declared(variables)
        """The variables as the user named them, each vector and permutation once."""
        self.variables: dict[str, Variable] = {}
        """By name, the variable of each number: "staff[0]" for an entry, "order.cut" for a position."""
        self.spans: dict[str, range] = {}
        """The columns of each declared variable."""
        for name, variable in self.declared.items():
            first = len(self.variables)
            if isinstance(variable, Compound):
                own = dict.fromkeys(variable.names(name), variable.element)
                if clash := [each for each in own if each in self.declared or each in self.variables]:
                    raise InputError(f"{clash[0]!r} names both a variable and a part of {name}. Rename one.")
                self.variables |= own
            else:
                self.variables[name] = variable
            self.spans[name] = range(first, len(self.variables))
        self.names = tuple(self.variables)
        self.dimension = len(self.names)
        self.vectors = {n: self.spans[n] for n, v in self.declared.items() if isinstance(v, Vector)}
        """The columns of each vector."""
        self.permutations = {n: self.spans[n] for n, v in self.declared.items() if isinstance(v, Permutation)}
        """The columns of each permutation. Its column j holds the position of item j."""
        self.choice_count = sum(len(v.choices) for v in self.variables.values() if isinstance(v, Categorical))
        if self.choice_count > MAX_CHOICES:
            raise InputError(too_many_choices(f"{self.choice_count:,} choices in all"))
        self._slices = {name: slice(span.start, span.stop) for name, span in self.spans.items()}
        self._coupled: dict[str, Compound] = {
            name: variable
            for name, variable in self.declared.items()
            if isinstance(variable, Permutation)
            or (isinstance(variable, Vector) and variable.total is not None)
        }
        # Numbers of one range are converted together. Choices such as 1 and True are equal, yet differ.
        alike: dict[Any, tuple[Variable, list[int]]] = {}
        for j, single in enumerate(self.variables.values()):
            key = replace(single, when=None) if isinstance(single, Real) else id(single)
            alike.setdefault(key, (single, []))[1].append(j)
        self._groups = [(single, np.array(columns)) for single, columns in alike.values()]
        self._switches = Switches(self.declared, self.example, parameters or {})
        self.declared |= self._switches.resolved

    @cached_property
    def example(self) -> Columns:
        """Two rows to try a formula on. All is active, and a choice is one that is no number, if any is."""
        numbers = np.repeat(self._middle, 2, axis=0)
        for variable, columns in self._groups:
            if isinstance(variable, Categorical):
                numbers[:, columns] = np.argmin([_is_numeral(choice) for choice in variable.choices])
        return self._operands(numbers, self.declared)

    @property
    def conditional(self) -> tuple[str, ...]:
        """The declared variables that have a `when`."""
        return tuple(self._switches.conditions)

    @property
    def whens(self) -> Mapping[str, Condition]:
        """The parsed `when` of each."""
        return self._switches.conditions

    @property
    def coupled(self) -> tuple[str, ...]:
        """The permutations and the vectors with a total, whose numbers cannot change one at a time."""
        return tuple(self._coupled)

    @cached_property
    def size(self) -> float:
        """How many points there are, constraints aside; infinite if any variable is continuous."""
        return math.prod(
            v.count if isinstance(v, Compound) else float(v.size) for v in self.declared.values()
        )

    @property
    def categorical(self) -> Mask:
        """For each number, whether it is categorical."""
        return self._where(lambda variable: isinstance(variable, Categorical))

    @property
    def continuous(self) -> Mask:
        """For each number, whether it is real and without a step."""
        return self._where(lambda variable: math.isinf(variable.size))

    def _where(self, test: Callable[[Variable], bool]) -> Mask:
        mask = np.empty(self.dimension, bool)
        for variable, columns in self._groups:
            mask[columns] = test(variable)
        return mask

    def variable(self, name: str) -> Variable:
        """The variable of the number of this name; an InputError if there is none."""
        if name not in self.variables:
            raise unknown("variable", name, self.names)
        return self.variables[name]

    def numbers(self, unit: Array) -> Array:
        """The values at rows of the unit cube, as one array. A choice is given by its place in the list."""
        return self._resting(self._decoded(np.atleast_2d(unit)))

    def _decoded(self, unit: Array) -> Array:
        numbers = np.empty(unit.shape)
        for variable, columns in self._groups:
            decode = variable.places if isinstance(variable, Categorical) else variable.from_unit
            numbers[:, columns] = decode(unit[:, columns])
        for name, compound in self._coupled.items():
            numbers[:, self._slices[name]] = compound.settled(unit[:, self._slices[name]])
        return numbers

    @cached_property
    def _middle(self) -> Array:
        """What a number is set to while it is inactive, so that points which act alike are equal."""
        return self._decoded(np.full((1, self.dimension), 0.5))

    def _resting(self, numbers: Array) -> Array:
        return np.where(self.active_at(numbers), numbers, self._middle) if self.conditional else numbers

    def numbers_of(self, points: Sequence[Point]) -> Array:
        """`numbers` for points."""
        kind = object if self.choice_count else float
        values = np.array(points, dtype=kind).reshape(len(points), self.dimension)
        for variable, columns in self._groups if self.choice_count else ():
            if isinstance(variable, Categorical):
                values[:, columns] = variable.positions(values[:, columns].ravel()).reshape(-1, len(columns))
        return values.astype(float, copy=False)

    def unit_of(self, numbers: Array) -> Array:
        """The rows of the unit cube for an array of `numbers`."""
        unit = np.empty(numbers.shape)
        for variable, columns in self._groups:
            if isinstance(variable, Categorical):
                unit[:, columns] = (numbers[:, columns] + 0.5) / variable.size
            else:
                unit[:, columns] = variable.to_unit(numbers[:, columns]).reshape(-1, len(columns))
        return unit

    def _values(self, numbers: Array) -> NDArray[Any]:
        """`numbers` as Python's integers, floats and choices."""
        values = np.empty(numbers.shape, object)
        for variable, columns in self._groups:
            values[:, columns] = _typed(variable, numbers[:, columns])
        return values

    def points_at(self, numbers: Array) -> list[Point]:
        """The points for an array of `numbers`."""
        return list(map(tuple, self._values(numbers).tolist()))

    def from_unit(self, unit: Array) -> list[Point]:
        """The points at rows of the unit cube: on the steps, with the totals, and with orders by rank."""
        return self.points_at(self.numbers(unit))

    def to_unit(self, points: Sequence[Point]) -> Array:
        """A row of the unit cube for each point."""
        return self.unit_of(self.numbers_of(points))

    def rounded(self, unit: Array) -> Array:
        """The rows of the points that `from_unit` gives."""
        return self.unit_of(self.numbers(unit))

    def step_widths(self, row: Array) -> Array:
        """How far the next step lies from a unit row, in each column; 0 where there are no steps."""
        widths = np.zeros(self.dimension)
        for variable, columns in self._groups:
            if isinstance(variable, Real) and variable.step is not None:
                values = variable.from_unit(row[columns])
                near = [np.maximum(values - variable.step, variable.low), values + variable.step]
                widths[columns] = np.abs(variable.to_unit(near).reshape(2, -1) - row[columns]).max(axis=0)
        return widths

    def active(self, unit: Array) -> Mask:
        """For each row and column, whether the number matters: false where its `when` does not hold."""
        unit = np.atleast_2d(unit)
        return self.active_at(self._decoded(unit) if self.conditional else unit)

    def active_at(self, numbers: Array) -> Mask:
        """`active` for an array of `numbers`."""
        active = np.ones(numbers.shape, bool)
        for name, inactive in self._switches.inactive(self._operands(numbers, self._switches.inputs)).items():
            active[:, self._slices[name]] = ~inactive[..., None]
        return active

    def columns(self, unit: Array) -> dict[str, NDArray[Any]]:
        """Each number's values at the rows of `unit`."""
        numbers = self.numbers(unit)
        return {name: _typed(v, numbers[:, j]) for j, (name, v) in enumerate(self.variables.items())}

    def columns_of(self, points: Sequence[Point]) -> dict[str, NDArray[Any]]:
        """Each number's values at `points`."""
        kinds = [object if is_categorical else float for is_categorical in self.categorical]
        return {name: np.array([p[j] for p in points], dtype=kinds[j]) for j, name in enumerate(self.names)}

    def operands(self, numbers: Array, names: Collection[str]) -> Columns:
        """These declared variables as formulas take them, for an array of `numbers`."""
        return self._switches.applied(self._operands(numbers, {*names, *self._switches.inputs}))

    def _operands(self, numbers: Array, names: Collection[str]) -> dict[str, Any]:
        found = {}
        for name in names:
            block, single = numbers[:, self._slices[name]], self.variables[self.names[self.spans[name].start]]
            found[name] = self._operand(
                name, _typed(single, block) if isinstance(single, Categorical) else block
            )
        return found

    def operands_of(self, points: Sequence[Point], names: Collection[str]) -> Columns:
        """`operands` for points, which may lie outside the space."""
        read = {*names, *self._switches.inputs}
        return self._switches.applied({name: self._operand_of(points, name) for name in read})

    def _operand_of(self, points: Sequence[Point], name: str) -> Any:
        part, single = self._slices[name], self.variables[self.names[self.spans[name].start]]
        block = np.array([p[part] for p in points], object if isinstance(single, Categorical) else float)
        return self._operand(name, block.reshape(len(points), part.stop - part.start))

    def _operand(self, name: str, block: NDArray[Any]) -> Any:
        if isinstance(variable := self.declared[name], Permutation):
            return entries(np.asarray(entries(variable.items))[block.argsort(axis=1)])
        return entries(block) if isinstance(variable, Vector) else block[:, 0]

    def encode_columns(self, columns: Mapping[str, Any]) -> Array:
        """The features of points that are given as a column for each number."""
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

    def describe(self, flat: bool = False) -> dict[str, dict[str, Any]]:
        """The variables as JSON, from which `Space` rebuilds them; with `flat`, a table for each number."""
        if flat:
            return {name: describe(variable) for name, variable in self.variables.items()}
        return {name: table_of(variable) for name, variable in self.declared.items()}


def _declared(variables: Mapping[str, Any]) -> dict[str, Declared]:
    if not isinstance(variables, Mapping) or not variables:
        raise InputError("Name at least one variable with its range, like {'speed': (0.0, 10.0)}.")
    if len(variables) > MAX_NUMBERS:
        raise InputError(too_many(f"There are {len(variables):,} variables"))
    declared = {}
    for name, given in variables.items():
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"A variable's name must be text that is not blank, not {name!r}.")
        with located(f"variables.{name}"):
            declared[name] = as_declared(given)
    if (count := sum(v.size if isinstance(v, Compound) else 1 for v in declared.values())) > MAX_NUMBERS:
        raise InputError(too_many(f"The variables hold {count:,} numbers"))
    return declared


def _is_numeral(choice: Value) -> bool:
    try:
        float(choice)
    except (ValueError, OverflowError):
        return False
    return True


def _typed(variable: Variable, numbers: Array) -> NDArray[Any]:
    if isinstance(variable, Categorical):
        return np.array(variable.choices, dtype=object)[numbers.astype(np.intp)]
    return numbers.astype(np.int64 if isinstance(variable, Integer) else float)
