"""Points that the user gives as the rows of a table: earlier results, scenarios and the like."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from decimal import Decimal
from typing import TYPE_CHECKING, Any

import numpy as np

from simopt.errors import InputError, located
from simopt.problem.compound import Compound
from simopt.problem.space import Point, Space
from simopt.problem.variables import Array, Categorical, Real
from simopt.tables.columns import columns_called, find_column, locate, numeric_columns

if TYPE_CHECKING:
    import pandas as pd

Settings = Mapping[str, Any]

_COARSEST_SHARE, _COARSEST_OTHER = 2e-2, 1e-4
"""The rounding that is undone, relative to a variable's size: in a total or an equation, and elsewhere."""
_SINGLE_PRECISION = 2.0**-23
_SAMPLED_ROWS = 100


def expected_columns(space: Space) -> dict[str, Sequence[Any]]:
    """What a table of this space's points may hold, for `TableFile`."""
    choices = {name: v.choices for name, v in space.variables.items() if isinstance(v, Categorical)}
    return {name: choices.get(name, ()) for name in space.declared | space.variables}


@contextmanager
def without_flags() -> Iterator[None]:
    """The reader's remedies are flags of `simopt fit`. Adds what to do where there are none."""
    try:
        yield
    except InputError as error:
        if " --" not in str(error):
            raise
        raise InputError(
            f"{error} Here, pass that option to simopt.tables.read_table and give the table that it returns, "
            "or save the table alone as plain CSV."
        ) from None


def variable_columns(table: pd.DataFrame, space: Space) -> dict[str, str]:
    """The column of each number, or of a whole vector or order. A variable with `when` may have none."""
    found: dict[str, str] = {}
    for name, span in space.spans.items():
        parts = space.names[span.start : span.stop]
        if columns_called(table.columns, parts[0]):
            found |= {part: find_column(table, part) for part in parts}
        elif name not in space.conditional or columns_called(table.columns, name):
            found[name] = find_column(table, name)
    return found


def settings_in(table: pd.DataFrame, space: Space) -> list[Settings]:
    """The variables' values in each row, with None for an empty cell."""
    optional = {*space.conditional, *(space.names[j] for n in space.conditional for j in space.spans[n])}
    columns = {}
    for name, column in variable_columns(table, space).items():
        variable = space.variables.get(name) or space.declared[name]
        if isinstance(variable, Real) and name not in optional:
            columns[name] = numeric_columns(table, [column])[:, 0].tolist()
            continue
        columns[name] = table[column].astype(object).where(table[column].notna(), None).tolist()
        if isinstance(variable, Compound) and name not in optional:
            for row, cell in enumerate(columns[name]):
                with located(f"{locate(table, row)}, column {column!r}"):
                    variable.flattened(cell)
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]


def points_of(rows: Sequence[Settings], space: Space) -> list[Point | InputError]:
    """For each row its point, or why it has none. A row that misses only by its rounding is moved inside."""
    found = _checked(rows, space)
    if missed := [i for i, point in enumerate(found) if isinstance(point, InputError)]:
        mended = _unrounded(rows, missed, space)
        for i, point in zip(mended, _checked(list(mended.values()), space), strict=True):
            if not isinstance(point, InputError):
                found[i] = point
    return found


def _checked(rows: Sequence[Settings], space: Space) -> list[Point | InputError]:
    found: list[Point | InputError] = []
    for x in rows:
        try:
            found.append(space.point(x))
        except InputError as error:
            found.append(InputError(str(error)))  # Without the traceback, which holds much memory.
    points = {i: point for i, point in enumerate(found) if not isinstance(point, InputError)}
    if space.constraints and points:
        for i, allowed in zip(points, space.allows(list(points.values())), strict=True):
            if not allowed:
                found[i] = InputError("It breaks a constraint. Remove it, or loosen the constraint.")
    return found


def _unrounded(rows: Sequence[Settings], missed: list[int], space: Space) -> dict[int, Settings]:
    """Those of the `missed` rows that may be points of the space, written with too few digits."""
    given = _numbers(rows, missed, space)
    if not given:
        return {}
    sample = list(_numbers(rows, range(min(len(rows), _SAMPLED_ROWS)), space).values())
    linear, numbers = space.linear, np.array(list(given.values()))
    size = np.maximum(np.abs(linear.low), np.abs(linear.high))
    coarsest = np.where(linear.a_eq.any(axis=0), _COARSEST_SHARE, _COARSEST_OTHER) * size
    bounded = np.where(space.categorical, numbers, numbers.clip(linear.low, linear.high))
    nearest = space.numbers(space.project(space.unit_of(bounded)))
    shown = np.array([_digits(column) for column in np.array(sample or numbers[:1]).T])
    mended: dict[int, Settings] = {}
    for i, row, within, near in zip(given, numbers, bounded, nearest, strict=True):
        moved = np.abs(near - row) > 1e-13 * size
        if not moved.any() or (np.abs(near - row) > 2 * coarsest).any():
            continue
        # A table is written to so many decimals or to so many significant digits; allow for either.
        decimals, digits = np.vstack([shown[moved], _digits(row[moved])]).max(axis=0)
        magnitude = np.floor(np.log10(np.abs(row[moved]) + 1e-300))
        rounding = 0.51 * 10.0 ** np.maximum(-decimals, magnitude + 1 - digits)
        rounding += _SINGLE_PRECISION * np.abs(row[moved]) * (decimals > 0)
        if (
            np.abs(near - row).sum() <= rounding.sum()
            and (np.abs(within - row)[moved] <= rounding).all()
            and (rounding <= coarsest[moved]).all()
        ):
            mended[i] = space.flat(space.points_at(np.where(moved, near, row)[None])[0])
    return mended


def _numbers(rows: Sequence[Settings], positions: Sequence[int], space: Space) -> dict[int, Array]:
    """The numbers of those rows that have a value of the right kind for every variable."""
    found = {}
    for i in positions:
        with suppress(InputError):
            found[i] = space.numbers_of([space.any_point(rows[i])])[0]
    return found


def _digits(values: Array) -> tuple[int, int]:
    """The most decimals and the most significant digits that any of the values is written with."""
    written = [Decimal(repr(value)).normalize().as_tuple() for value in values.tolist()]
    return max(0, *(-int(each.exponent) for each in written)), max(len(each.digits) for each in written)
