"""Variables of several numbers: vectors and permutations."""

import itertools
import json
import math
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np

from simopt.errors import InputError, located
from simopt.problem import totals
from simopt.problem.entries import checked_labels, entry_names
from simopt.problem.variables import (
    WORDING,
    Array,
    Categorical,
    Integer,
    Real,
    Value,
    Variable,
    as_variable,
    check_texts,
    describe,
    finite,
)

MAX_NUMBERS = 2_000
"""In one space, and so in one vector."""


@dataclass(frozen=True, init=False)
class Vector:
    """`size` values of one kind: `element` is a (low, high) pair, a `Real`, an `Integer` or a `Categorical`.

    With `total` they add up to that. The simulator gets a NumPy array, and results hold a list.
    With `labels`, one for each entry, formulas, tables and pages name the entries by those.
    """

    element: Variable
    size: int
    _: KW_ONLY
    total: float | None = None
    labels: tuple[str, ...] = ()
    when: str | None = None
    label: str = field(default="", compare=False, repr=False, metadata=WORDING)
    unit: str = field(default="", compare=False, repr=False, metadata=WORDING)

    def __init__(
        self,
        element: Any,
        size: int,
        *,
        total: float | None = None,
        labels: Iterable[Any] = (),
        when: str | None = None,
        label: str = "",
        unit: str = "",
    ) -> None:
        check_texts(label, unit, when)
        if isinstance(element, Vector | Permutation):
            raise InputError("A Vector holds single values. Use one longer Vector, or several.")
        element = as_variable(element)
        if when and element.when:
            raise InputError("when stands on both the Vector and its element. Keep that of the Vector.")
        if not (finite("size", size).is_integer() and size >= 1):
            raise InputError(f"size must be a whole number of at least 1, not {size!r}.")
        if size > MAX_NUMBERS:
            raise InputError(too_many(f"size is {int(size):,}"))
        vars(self).update(element=replace(element, when=None, label="", unit=""), size=int(size))
        vars(self).update(when=when or element.when, label=label or element.label, unit=unit or element.unit)
        vars(self).update(total=None if total is None else totals.reachable(element, self.size, total))
        with located("labels"):
            vars(self).update(labels=checked_labels(_as_list(labels, f"{self.size} labels")))
            if len(self.labels) not in (0, self.size):
                raise InputError(f"There are {len(self.labels)}, but size is {self.size}. Give one for each.")

    @property
    def count(self) -> float:
        """How many different vectors there are; infinite for real numbers without a step."""
        if self.total is None or math.isinf(self.element.size):
            return math.prod([float(self.element.size)] * self.size)
        assert isinstance(self.element, Real)
        return _as_float(totals.count(self.element, self.size, self.total))

    def names(self, name: str) -> list[str]:
        """Of its numbers."""
        return list(entry_names(name, self.labels or range(self.size)))

    def settled(self, unit: Array) -> Array:
        """The nearest values that have the total, for rows of the unit cube."""
        assert isinstance(self.element, Real)
        assert self.total is not None
        return totals.nearest(self.element, self.total, unit)

    def holds(self, numbers: Array) -> Any:
        """Whether each row has the total."""
        assert isinstance(self.element, Real)
        assert self.total is not None
        return totals.met(self.element, self.total, numbers)

    def listing(self) -> list[tuple[Value, ...]]:
        """Every vector, if there are few."""
        if self.total is None:
            return list(itertools.product(self.element.values(), repeat=self.size))
        assert isinstance(self.element, Real)
        return totals.listing(self.element, self.size, self.total)

    def flattened(self, given: Any) -> list[Any]:
        """A user's value as one entry for each number."""
        if len(values := _as_list(given, f"{self.size} values")) != self.size:
            raise InputError(f"There are {len(values)} values, but size is {self.size}. Give one for each.")
        return values

    def grouped(self, values: tuple[Value, ...]) -> list[Value]:
        """The reverse of `flattened`."""
        return list(values)


@dataclass(frozen=True, init=False)
class Permutation:
    """An order of `items`, which are texts or numbers. The simulator gets a list, and so do results."""

    items: tuple[Value, ...]
    when: str | None = None
    label: str = field(default="", compare=False, repr=False, metadata=WORDING)
    unit: str = field(default="", compare=False, repr=False, metadata=WORDING)

    def __init__(
        self, items: Iterable[Value], *, when: str | None = None, label: str = "", unit: str = ""
    ) -> None:
        check_texts(label, unit, when)
        if isinstance(items, str | set | frozenset | Mapping) or not isinstance(items, Iterable):
            raise InputError(f"The items must be a list, such as ['cut', 'weld'] or range(8), not {items!r}.")
        listed = list(itertools.islice(items, MAX_NUMBERS + 1))
        if len(listed) > MAX_NUMBERS:
            raise InputError(too_many(f"There are more than {MAX_NUMBERS:,} items"))
        if not listed:
            raise InputError("There are no items to put in order. List them, like ['cut', 'weld'].")
        plain = [item.item() if isinstance(item, np.generic) else item for item in listed]
        seen: set[Any] = set()
        for item in plain:
            if not isinstance(item, str | int):
                finite("An item that is not text", item)
            if item in seen or str(item) in seen:
                raise InputError(f"The item {item!r} stands twice. Give each item a name of its own.")
            seen |= {item, str(item)}
        vars(self).update(items=tuple(plain), when=when, label=label, unit=unit)

    @property
    def size(self) -> int:
        """The number of items."""
        return len(self.items)

    @property
    def element(self) -> Integer:
        """The position of one item, counted from 0."""
        return Integer(0, self.size - 1)

    @property
    def count(self) -> float:
        """How many orders there are."""
        return _as_float(math.factorial(self.size))

    def names(self, name: str) -> list[str]:
        """Of the items' positions."""
        return [f"{name}.{item}" for item in self.items]

    def settled(self, unit: Array) -> Array:
        """The positions that rank each row of the unit cube."""
        return unit.argsort(axis=1, kind="stable").argsort(axis=1).astype(float)

    def holds(self, numbers: Array) -> Any:
        """Whether each row has every position once."""
        return (np.sort(numbers, axis=1) == np.arange(self.size)).all(axis=1)

    def listing(self) -> list[tuple[Value, ...]]:
        """The positions in every order, if there are few."""
        return list(itertools.permutations(range(self.size)))

    def flattened(self, given: Any) -> list[Any]:
        """An order as the position of each item."""
        order = _as_list(given, f"all {self.size} items in order")
        own = {key: item for item in self.items for key in (item, str(item))}
        positions: dict[Value, int] = {}
        for position, entry in enumerate(order):
            if not isinstance(entry, str | int | float) or entry not in own:
                raise InputError(f"{entry!r} is not an item. The items are {list(self.items)!r:.200}.")
            if positions.setdefault(own[entry], position) != position:
                raise InputError(f"{entry!r} stands twice. Give each item once.")
        if missing := [item for item in self.items if item not in positions]:
            raise InputError(f"{missing[0]!r} is missing. Give all {self.size} items, each once.")
        return [positions[item] for item in self.items]

    def grouped(self, values: tuple[Any, ...]) -> list[Value]:
        """The reverse of `flattened`."""
        return [self.items[j] for j in sorted(range(self.size), key=values.__getitem__)]


Compound = Vector | Permutation
Declared = Variable | Compound
"""What a name in a space stands for."""


def too_many(found: str) -> str:
    return (
        f"{found}, and the limit is {MAX_NUMBERS:,} numbers over all variables. "
        "Pass the less important ones as fixed parameters, or let one number serve several."
    )


def _as_float(count: int) -> float:
    return float(count) if count < sys.float_info.max else math.inf


def _as_list(given: Any, wanted: str) -> list[Any]:
    listed = given.tolist() if hasattr(given, "tolist") else given
    if isinstance(listed, str) and listed.lstrip().startswith("["):  # as in a cell of a table
        with suppress(ValueError, RecursionError):
            listed = json.loads(listed if '"' in listed else listed.replace("'", '"'))
    if not isinstance(listed, list | tuple | range):
        raise InputError(f"Give a list of {wanted}, not {given!r:.80}.")
    if listed[MAX_NUMBERS:]:
        raise InputError(f"There are more than {MAX_NUMBERS:,} values. Give a list of {wanted}.")
    return [each.item() if isinstance(each, np.generic) else each for each in listed]


def as_declared(given: Any) -> Declared:
    """A variable of any kind from itself, a (low, high) pair, or the table that `table_of` returns."""
    if isinstance(given, Vector | Permutation):
        return given
    if not isinstance(given, dict):
        return as_variable(given)
    table = dict(given)
    if "order" in table or table.get("type") == "permutation":
        if "order" not in table:
            raise InputError("order is missing: a permutation needs its items, like order = ['cut', 'weld'].")
        if table.pop("type", "permutation") != "permutation" or {*table} - {"order", "when", "label", "unit"}:
            raise InputError("Beside order, a permutation takes only when, label and unit. Remove the rest.")
        with located("order"):
            return Permutation(table.pop("order"), **table)
    if "size" in table:
        size, total, labels = table.pop("size"), table.pop("total", None), table.pop("labels", ())
        return Vector(table, size, total=total, labels=labels)
    if "labels" in table:
        raise InputError("labels name the entries of a vector. Give its size too, or for one name use label.")
    if "total" in table:
        raise InputError("total is the sum of a vector. Give its size too.")
    return as_variable(table)


def table_of(variable: Declared) -> dict[str, Any]:
    """The variable as a table of an experiment file, without its label and unit."""
    if isinstance(variable, Real | Categorical):
        return describe(variable)
    if isinstance(variable, Permutation):
        table: dict[str, Any] = {"type": "permutation", "order": list(variable.items)}
    else:
        table = describe(variable.element) | {"size": variable.size}
        table |= {} if variable.total is None else {"total": variable.total}
        table |= {"labels": list(variable.labels)} if variable.labels else {}
    return table | ({"when": variable.when} if variable.when else {})
