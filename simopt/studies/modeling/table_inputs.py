"""The input columns of a table as a model's features: numbers as they are, and text as categories."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from simopt.errors import InputError, SimoptWarning, suggest
from simopt.problem.space import Space
from simopt.problem.variables import Array, Categorical, Real, Value, Variable
from simopt.tables import find_column, numeric_columns
from simopt.tables.choices import loosely
from simopt.tables.columns import holds_numbers, locate, source

if TYPE_CHECKING:
    import pandas as pd

MAX_CATEGORIES = 100
"""Of one column. Each has a length scale to estimate."""


@dataclass(frozen=True)
class TableInputs:
    """The inputs' `names`, and the `choices` of those that are text, each of which becomes a 0/1 feature."""

    names: list[str]
    choices: dict[str, list[Value]]

    @classmethod
    def of(cls, table: pd.DataFrame, names: list[str], categorical: Mapping[str, Any]) -> TableInputs:
        """A column is text if it holds no number, or is known to be `categorical`."""
        text = [name for name in names if name in categorical or not holds_numbers(table[name])]
        return cls(names, {name: _categories(table, name) for name in text})

    @property
    def features(self) -> list[str]:
        """The names of the columns that a model sees."""
        return [feature for name in self.names for feature in self._features_of(name)]

    @property
    def owners(self) -> list[str]:
        """For each feature, the input that it belongs to."""
        return [name for name in self.names for _ in self._features_of(name)]

    @property
    def independent(self) -> list[int]:
        """The features for a regression: all but each input's first category, which the others imply."""
        owners = self.owners
        return [j for j, name in enumerate(owners) if name not in self.choices or owners.index(name) < j]

    def _features_of(self, name: str) -> list[str]:
        return [f"{name}={choice}" for choice in self.choices[name]] if name in self.choices else [name]

    def encode(self, table: pd.DataFrame) -> Array:
        """The features of the rows of a table that has these columns."""
        if not self.choices:
            return numeric_columns(table, self.names)
        return np.hstack(
            [
                _indicators(table, name, self.choices[name])
                if name in self.choices
                else numeric_columns(table, [name])
                for name in self.names
            ]
        )

    def decode(self, X: Array) -> dict[str, Any]:
        """Each input's column, from the features."""
        owners, columns = np.array(self.owners), {}
        for name in self.names:
            own, choices = X[:, owners == name], self.choices.get(name)
            columns[name] = np.array(choices, dtype=object)[own.argmax(axis=1)] if choices else own[:, 0]
        return columns

    def space(self, X: Array) -> Space:
        """The categories, and the range of each number in X."""
        variables: dict[str, Variable] = {}
        for name, column in self.decode(X).items():
            if name in self.choices:
                variables[name] = Categorical(self.choices[name])
            else:  # An input that never varied needs a step, to be a variable with one value.
                variables[name] = Real(column.min(), column.max(), step=None if np.ptp(column) else 1)
        return Space(variables)


def _categories(table: pd.DataFrame, name: str) -> list[Value]:
    found = sorted(table[name].unique().tolist(), key=str)
    if len(found) == len(table) > 1:
        raise InputError(
            f"{locate(table, 0)}, column {name!r}: {table[name].iloc[0]!r} is not a usable number, nor a "
            "category, as no two rows share one. Take the column out of --inputs."
        )
    if len(found) > MAX_CATEGORIES:
        raise InputError(
            f"{source(table)}: column {name!r} has {len(found):,} categories, and the limit is "
            f"{MAX_CATEGORIES}. Group them, or take the column out of --inputs."
        )
    spellings: dict[str, Value] = {}
    for category in found:
        if (alike := spellings.setdefault(loosely(category), category)) != category:
            warnings.warn(
                f"{source(table)}, column {name!r}: {alike!r} and {category!r} count as two categories. "
                "If they are one, spell them alike.",
                SimoptWarning,
                stacklevel=2,
            )
    return found


def _indicators(table: pd.DataFrame, name: str, choices: Sequence[Value]) -> Array:
    column = table[find_column(table, name)]
    codes, distinct = column.factorize(use_na_sentinel=False)
    positions = np.array([choices.index(cell) if cell in choices else -1 for cell in distinct])[codes]
    if (positions < 0).any():
        row = int(np.argmin(positions))
        cell = column.iloc[row]
        cause = "the value is missing" if column.isna().iloc[row] else f"the data have no category {cell!r}"
        raise InputError(
            f"{locate(table, row)}, column {column.name!r}: {cause}. {suggest(cell, map(str, choices))}"
        )
    return (positions[:, None] == np.arange(len(choices))).astype(float)
