"""Scenarios that the user lists, or gives as a file or a DataFrame."""

from collections.abc import Iterator
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from simopt.designs.given import (
    Settings,
    expected_columns,
    points_of,
    settings_in,
    variable_columns,
    without_flags,
)
from simopt.errors import InputError, located, warn
from simopt.problem.space import Point, Space
from simopt.tables.columns import columns_called, folded, locate, source as source_of
from simopt.tables.doubts import collected, leave_out
from simopt.tables.reading import Contents, TableFile
from simopt.tables.roles import bookkeeping, is_remark
from simopt.tables.text import read_bytes

if TYPE_CHECKING:
    import pandas as pd

_LABELS = ("name", "scenario")
_LIKELY_NAMES = ("mean", "average", "avg", "median", "mode", "min", "minimum", "max", "maximum")
"""Under a table of results these would label a summary."""


class _Row(NamedTuple):
    where: str
    label: str | None
    settings: Settings


class ScenarioTable(list[dict[str, Any]]):
    """A file or a DataFrame, which can be read rightly only once the space is known.

    As a list it holds the rows as they look without a space. They go into the identity of a run, so that a
    changed table is a changed experiment.
    """

    def __init__(self, source: Any) -> None:
        self._read: tuple[Any, list[_Row]] | None = None
        if isinstance(source, Path):
            self._source: Any = Contents(str(source), read_bytes(source))
            try:
                with collected():
                    rows = TableFile(self._source).values().to_dict("records")
            except InputError:  # Reading it with the space either succeeds or says why not.
                rows = [{"file": sha256(self._source.data).hexdigest()}]
        else:
            self._source, rows = source.copy(), source.to_dict("records")
        super().__init__(map(plain_row, rows))

    def rows(self, space: Space) -> list[_Row]:
        if self._read is None or self._read[0] != space.declared:
            with without_flags():
                self._read = space.declared, _table_rows(self._source, space)
        return self._read[1]


def named_points(given: list[dict[str, Any]], space: Space) -> dict[str, Point]:
    rows = given.rows(space) if isinstance(given, ScenarioTable) else list(_listed_rows(given, space))
    points = points_of([row.settings for row in rows], space)
    labels: dict[Point, str] = {}
    found: dict[str, Point] = {}
    for number, (row, point) in enumerate(zip(rows, points, strict=True), 1):
        label = str(number) if row.label is None else row.label
        with located(row.where):
            if isinstance(point, InputError):
                raise point
            if point in labels:
                raise InputError(
                    f"This repeats scenario {labels[point]!r}. Remove one, and raise replications."
                )
            if label in found:
                raise InputError(f"The name {label!r} is taken. Give each scenario its own.")
        labels[point], found[label] = label, point
    return found


def plain_row(row: dict[str, Any]) -> dict[str, Any]:
    return {key: value.item() if isinstance(value, np.generic) else value for key, value in row.items()}


def _listed_rows(given: list[dict[str, Any]], space: Space) -> Iterator[_Row]:
    names = space.declared | space.variables
    for number, row in enumerate(given, 1):
        label, values = None, {}
        for key, value in row.items():
            if matches := columns_called(names, key):
                values[matches[-1]] = value
            elif folded(key) in _LABELS:
                label = str(value)
            elif not _is_note(key):
                values[key] = value
        yield _Row(f"scenarios[{number}]", label, values)


def _table_rows(source: Any, space: Space) -> list[_Row]:
    expected = expected_columns(space)
    file = TableFile(source, expected=dict.fromkeys(_LABELS, _LIKELY_NAMES) | expected)
    texts = file.texts()
    used = list(variable_columns(texts, space).values())
    named = [name for name in texts if name not in used and folded(name) in _LABELS]
    table = file.values(
        [name for name in texts if name in used or not (name in named or _is_note(name))], expected
    )
    _check_other_columns(table.drop(columns=used))
    choices = {choice for own in expected.values() for choice in own}
    is_heading = _is_heading(table[used], texts, choices)
    table = leave_out(table, is_heading, "hold only a remark", "A scenario has a value for every variable.")
    if table.empty:
        raise InputError(f"{source_of(table)} has no scenario. Give a row with a value for every variable.")
    labels = texts.loc[table.index, named[-1]].tolist() if named else [None] * len(table)
    return [
        _Row(locate(table, row), label if isinstance(label, str) else None, x)
        for row, (label, x) in enumerate(zip(labels, settings_in(table, space), strict=True))
    ]


def _is_note(name: str) -> bool:
    # A service time is more likely meant as a setting.
    return is_remark(name) and not folded(name).endswith("time")


def _is_heading(values: "pd.DataFrame", texts: "pd.DataFrame", choices: set[Any]) -> "pd.Series":
    """For each row, whether it sets no variable, or holds nothing but a few words."""

    def is_prose(cell: Any) -> bool:
        return isinstance(cell, str) and " " in cell and not cell.startswith("[") and cell not in choices

    is_alone = (texts.notna().sum(axis=1) == 1) & (len(texts.columns) > 1)
    return values.isna().all(axis=1) | (is_alone & values.map(is_prose).any(axis=1))


def _check_other_columns(others: "pd.DataFrame") -> None:
    """A column that is no variable sets nothing, though the user may think so."""
    for name in others:
        if bookkeeping(others, name) in ("empty", "labels the rows"):
            continue
        cause = f"{source_of(others)}: the column {name!r} is no variable"
        remedy = "Make it one if the simulator should get it, or else call it 'notes' or remove it."
        if others[name].dtype.kind in "if":
            raise InputError(f"{cause}. {remedy}")
        warn(f"{cause}, and was taken for a remark. {remedy}")
